//! A backup of every shard, under one name.
//!
//! A slot that moved between two shards' snapshots would be in both or in neither. So it waits for a resharding to end, and
//! begins again under another name if there has been one meanwhile.

use futures_util::future::join_all;
use jiff::Timestamp;
use keelkv_topology::cluster::SLOT_COUNT;
use kube::runtime::controller::Action;
use redis::RedisResult;

use super::{Errand, State, ask, choose};
use crate::conditions::to_the_second;
use crate::instance::Instance;
use crate::reconcile::Error;
use crate::resource::{Backup, ShardBackup, Status};
use crate::servers::{Access, StoredBackup, StoredState};

impl Errand<'_> {
    /// `seen` is the instance's status, and `generation` that of its spec.
    pub(super) async fn advance_shards(
        &mut self,
        instance: &Instance,
        backup: Backup,
        seen: &Status,
        generation: Option<i64>,
    ) -> Result<Action, Error> {
        if seen.observed_generation != generation || may_move_slots(seen) {
            return self.report(State::Pending, format!("The slots of {} may be moving", instance.name)).await;
        }
        let name = format!("{}-{}", self.stored_name(), seen.slots_digest.as_deref().unwrap_or_default());
        if self.status.stored_name.as_ref() != Some(&name) {
            let parts = seen.shards.iter().map(|shard| ShardBackup { slots: shard.slots, ..ShardBackup::default() });
            (self.status.stored_name, self.status.shards) = (Some(name), Some(parts.collect()));
        }
        if let Some(shard) = self.choose_members(instance, seen) {
            return self
                .report(State::Pending, format!("No member of {} has current data", seen.shards[shard].name))
                .await;
        }
        // Who has been asked must outlast a restart.
        self.report(State::Running, self.progress()).await?;

        let (access, name) = (Access::read(&self.operator.cluster, instance).await?, self.status.stored_name.clone());
        let visits = self.status.shards.iter_mut().flatten().filter(|part| is_due(part)).map(|part| {
            let (access, name) = (&access, name.as_deref().unwrap_or_default());
            async move {
                let member = part.member.clone().unwrap_or_default();
                let answer = ask(access, &instance.pod_host(&member), name, part.started_at.is_some()).await;
                let is_ready = seen.members.iter().any(|it| it.name == member && it.ready);
                record(part, answer, is_ready).map_err(|cause| format!("{member} {cause}"))
            }
        });
        let outcomes = join_all(Vec::from_iter(visits)).await;
        let location = outcomes.iter().flatten().flatten().find_map(|location| location.rsplit_once("/shards/"));
        self.status.url = location.map(|(url, _)| url.to_owned()).or(self.status.url.take());
        if let Some(cause) = outcomes.into_iter().find_map(Result::err) {
            return self.fail(instance, cause).await;
        }
        let status = &mut self.status;
        let parts = || status.shards.iter().flatten();
        if parts().any(is_due) {
            return self.report(State::Running, self.progress()).await;
        }
        (status.keys, status.size) = (Some(parts().map(|it| it.keys).sum()), Some(parts().map(|it| it.size).sum()));
        status.time = parts().filter_map(|part| part.time.clone()).max();
        status.location = status.url.as_ref().map(|url| format!("{url}/shards"));
        self.complete(instance, backup, "Every shard has taken it".to_owned()).await
    }

    /// Returns a shard that has nobody to take it, if there is one.
    fn choose_members(&mut self, instance: &Instance, seen: &Status) -> Option<usize> {
        self.status.retry_at = None;
        let parts = self.status.shards.iter_mut().flatten().zip(&seen.shards);
        for (part, shard) in parts.filter(|(part, _)| is_due(part) && part.member.is_none()) {
            let number = instance.place_of(&shard.primary).map(|place| place.shard);
            let own = seen.members.iter().filter(|it| instance.place_of(&it.name).map(|place| place.shard) == number);
            part.member = choose(&own.cloned().collect::<Vec<_>>(), self.status.failures);
        }
        self.status.shards.iter().flatten().position(|part| is_due(part) && part.member.is_none())
    }

    fn progress(&self) -> String {
        let parts = || self.status.shards.iter().flatten();
        format!("{} of {} shards have yet to send theirs", parts().filter(|part| is_due(part)).count(), parts().count())
    }
}

fn is_due(part: &ShardBackup) -> bool {
    part.slots > 0 && part.time.is_none()
}

/// Also while some have no shard yet. None moves while the operator is paused, or refuses to drain.
fn may_move_slots(seen: &Status) -> bool {
    let is_working = seen.condition("Progressing").is_none_or(|it| it.status == "True");
    let count: u32 = seen.shards.iter().map(|shard| shard.slots).sum();
    (is_working && seen.slots_to_move != Some(0))
        || seen.shards.iter().any(|shard| shard.moving.is_some())
        || count as usize != SLOT_COUNT
}

/// Returns where it is stored, once it is complete. After an error, another member is chosen.
fn record(
    part: &mut ShardBackup,
    answer: RedisResult<Option<StoredBackup>>,
    is_ready: bool,
) -> Result<Option<String>, String> {
    let cause = match answer.map(|stored| stored.map(|stored| stored.state)) {
        Ok(Some(StoredState::Running { .. })) => {
            part.started_at.get_or_insert(to_the_second(Timestamp::now()));
            return Ok(None);
        }
        Ok(Some(StoredState::Complete { time, keys, bytes, location })) => {
            (part.time, part.keys, part.size) = (Some(to_the_second(time)), keys, bytes);
            return Ok(Some(location));
        }
        Ok(Some(StoredState::Failed(cause))) => format!("has failed: {cause}"),
        Ok(None) => "has restarted".to_owned(),
        Err(_) if is_ready || part.started_at.is_none() => {
            part.member.take_if(|_| !is_ready);
            return Ok(None);
        }
        Err(error) => format!("is away: {error}"),
    };
    (part.member, part.started_at) = (None, None);
    Err(cause)
}
