//! Following a running Redis or Valkey, and taking over from it.

use std::time::Duration;

use kube::runtime::events::EventType::Normal;
use redis::RedisResult;
use tokio::time::{Instant, sleep};

use super::bootstrap::Wait;
use super::{Error, Outcome, Reconcile};
use crate::instance::Component;
use crate::plan;
use crate::resource::{FromRedis, Phase};
use crate::servers::{Access, Link, Report, Source, SourceReport};

/// With more, the source would refuse writes for long before the instance could take them.
const MOST_LAG_AT_CUTOVER_BYTES: u64 = 16 << 20;
const CATCH_UP_TIME: Duration = Duration::from_secs(3);
const CATCH_UP_POLL_PERIOD: Duration = Duration::from_millis(20);

#[derive(Debug, PartialEq)]
enum Move {
    Connect,
    Wait(&'static str),
    /// With a condition's reason.
    Stuck(&'static str, &'static str),
    Follow,
    CutOver,
    /// From a source that has nothing more to give.
    Leave,
}

/// `theirs` is `None` if the source does not answer.
fn next_move(source: &FromRedis, member: &Report, theirs: Option<&SourceReport>) -> Move {
    let upstream = member.upstream.as_ref().filter(|upstream| upstream.address == source.address());
    let is_receiving = upstream.is_some_and(|upstream| upstream.is_up || upstream.is_synchronising);
    // An order to follow would replace what may be the only copy.
    let has_lost_data =
        upstream.is_some_and(|it| it.has_restarted_empty) || (member.has_keys && theirs.is_some_and(|it| !it.has_keys));
    let is_gone = !is_receiving && (theirs.is_none() || has_lost_data);
    let has_data = member.has_keys || upstream.is_some_and(|upstream| upstream.has_all_data);
    match (theirs, upstream) {
        _ if member.loaded_percent.is_some() => Move::Wait("is loading the data of"),
        _ if is_gone && has_data && source.cut_over && !source.stop_source_writes => Move::Leave,
        (None, _) => Move::Stuck("SourceUnreachable", "cannot be asked by the operator"),
        _ if is_gone => Move::Stuck("SourceUnsuitable", "has lost its data, and the member keeps its copy"),
        (Some(theirs), _) if theirs.is_sharded => {
            Move::Stuck("SourceUnsuitable", "is in a cluster, and has only part of the data")
        }
        (_, None) => Move::Connect,
        (Some(theirs), Some(upstream)) => match theirs.lead_over(upstream) {
            None if is_receiving => Move::Wait("is copying"),
            None => Move::Wait("has not connected yet, and its log says why if that lasts, to"),
            Some(_) if !source.cut_over => Move::Follow,
            Some(_) if theirs.is_replica && source.stop_source_writes => {
                Move::Stuck("SourceUnsuitable", "is a replica, so the operator cannot stop its writes")
            }
            Some(bytes) if bytes > MOST_LAG_AT_CUTOVER_BYTES => Move::Wait("is catching up with"),
            Some(_) => Move::CutOver,
        },
    }
}

impl Reconcile<'_> {
    fn first_link(&mut self) -> Option<&mut Link> {
        self.servers.iter_mut().find(|it| it.component == Component::Member && it.ordinal == 0).map(|it| &mut it.link)
    }

    pub(super) async fn follow(&mut self, source: &FromRedis) -> Result<Outcome, Error> {
        let (pod, address) = (self.first_pod(), source.address());
        let access = Access::read(&self.operator.cluster, self.instance).await?;
        let password = plan::source_password(source, &self.live).ok().flatten();
        let asked = async {
            let mut link = Source::open(&access, source, password.as_deref()).await?;
            RedisResult::Ok((link.ask().await?, link))
        };
        let mut asked = asked.await;
        if let Ok((_, link)) = &mut asked
            && !source.cut_over
            && let Some(earlier) = self.bootstrap.as_ref().and_then(|status| status.source_min_replicas)
        {
            link.require_replicas(earlier).await?;
            self.bootstrap.get_or_insert_default().source_min_replicas = None;
            self.tell(Normal, "SourceResumed", format!("The cutover is called off, and {address} takes writes again"))
                .await;
        }
        let (member, theirs) = (self.survey.report(0), asked.as_ref().ok().map(|(theirs, _)| theirs));
        let lag_bytes = theirs.zip(member).and_then(|(theirs, member)| theirs.lead_over(member.upstream.as_ref()?));
        self.bootstrap.get_or_insert_default().lag_bytes = lag_bytes.map(|bytes| bytes as i64);
        let Some(member) = member else {
            return Ok(Outcome::bootstrapping("Synchronising", self.describe_first_member()));
        };
        Ok(match (next_move(source, member, theirs), asked) {
            (Move::Connect, _) => {
                if let Some(link) = self.first_link() {
                    link.call::<()>(&["REPLICAOF", &source.host, &source.port.to_string()]).await?;
                }
                Outcome::bootstrapping("Synchronising", format!("{pod} is connecting to {address}"))
            }
            (Move::Wait(what), _) => Outcome::bootstrapping("Synchronising", format!("{pod} {what} {address}")),
            (Move::Stuck(reason, what), Ok(_)) => Outcome::stuck(reason, format!("{address} {what}")),
            (Move::Stuck(reason, what), Err(error)) => Outcome::stuck(reason, format!("{address} {what}: {error}")),
            (Move::Follow, _) => {
                let message = format!("{pod} follows {address}. Set cutOver to end the move");
                Outcome::Bootstrapping { reason: "Following", message, wait: Wait::ForOrder }
            }
            (Move::CutOver, asked) => async { self.cut_over(source, asked?.1).await }.await.unwrap_or_else(|error| {
                Outcome::stuck(
                    "CutoverFailing",
                    format!("Cannot stop the writes of {address}, or see that all are copied: {error}"),
                )
            }),
            (Move::Leave, _) => self.enter(Some(Phase::CuttingOver)).await,
        })
    }

    async fn cut_over(&mut self, source: &FromRedis, mut link: Source) -> RedisResult<Outcome> {
        let address = source.address();
        if source.stop_source_writes {
            let Some(earlier) = self.bootstrap.as_ref().and_then(|status| status.source_min_replicas) else {
                self.bootstrap.get_or_insert_default().source_min_replicas = Some(link.required_replicas().await?);
                return Ok(Outcome::bootstrapping(
                    "CuttingOver",
                    format!("The writes of {address} are about to be stopped"),
                ));
            };
            if link.refuse_writes().await? {
                let note = format!(
                    "{address} refuses writes now. CONFIG SET min-replicas-to-write {earlier} there undoes that"
                );
                self.tell(Normal, "SourceStopped", note).await;
            }
        }
        let (instance, deadline) = (self.instance, Instant::now() + CATCH_UP_TIME);
        // The member is asked after the source, so it has every write if it has come as far.
        let theirs = link.ask().await?;
        while let Some(member) = self.first_link().filter(|_| Instant::now() < deadline) {
            if Report::ask(member, instance).await?.upstream.and_then(|upstream| theirs.lead_over(&upstream)) == Some(0)
            {
                return Ok(self.enter(Some(Phase::CuttingOver)).await);
            }
            sleep(CATCH_UP_POLL_PERIOD).await;
        }
        Ok(Outcome::bootstrapping(
            "CuttingOver",
            format!("{} is taking the last writes of {address}", self.first_pod()),
        ))
    }

    /// It is no failover: the member is alone, and its source is no part of the instance. `None` until that is up.
    pub(super) async fn take_over(&mut self) -> Result<Option<Outcome>, Error> {
        let Some(member) = self.survey.report(0).filter(|member| member.loaded_percent.is_none()) else {
            return Ok(None);
        };
        if member.lacks_files || (member.is_unconfirmed && self.is_cache()) {
            return Ok(Some(self.enter(Some(Phase::Following)).await));
        }
        let Some(link) = self.first_link() else { return Ok(None) };
        link.call::<()>(&["REPLICAOF", "NO", "ONE"]).await?;
        Ok(Some(self.enter(Some(Phase::Complete)).await))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::servers::Upstream;

    #[test]
    fn the_only_copy_is_never_replaced_and_a_source_that_still_sends_is_never_left() {
        let link = Upstream { address: "old:6379".to_owned(), has_all_data: true, ..Upstream::default() };
        let member = |upstream| Report { has_keys: true, upstream, ..Report::default() };
        let (new, restarted, cut_off) = (Report::default(), member(None), member(Some(link.clone())));
        let following = member(Some(Upstream { is_up: true, ..link.clone() }));
        let objecting = member(Some(Upstream { has_restarted_empty: true, ..link }));
        let (empty, full) = (SourceReport::default(), SourceReport { has_keys: true, ..SourceReport::default() });
        let far_ahead = SourceReport { offset: 1 << 30, ..full.clone() };
        let (waiting, cutting, leaving) = ("", "cutOver: true", "cutOver: true, stopSourceWrites: false");
        for (fields, member, theirs, expected) in [
            (waiting, &new, Some(&empty), "Connect"),
            (waiting, &restarted, Some(&full), "Connect"),
            (waiting, &restarted, Some(&empty), "Stuck"),
            (waiting, &restarted, None, "Stuck"),
            (waiting, &following, Some(&empty), "Follow"),
            (cutting, &following, Some(&full), "CutOver"),
            (cutting, &following, Some(&far_ahead), "Wait"),
            (cutting, &cut_off, None, "Stuck"),
            (cutting, &objecting, Some(&full), "Stuck"),
            (leaving, &following, None, "Stuck"),
            (leaving, &cut_off, Some(&full), "Wait"),
            (leaving, &new, None, "Stuck"),
            (leaving, &cut_off, None, "Leave"),
            (leaving, &objecting, Some(&full), "Leave"),
            (leaving, &restarted, Some(&empty), "Leave"),
        ] {
            let source = serde_yaml::from_str(&format!("{{host: old, {fields}}}")).unwrap();
            let found = format!("{:?}", next_move(&source, member, theirs));
            assert!(found.starts_with(expected), "{fields} {member:?} {theirs:?}: {found}");
        }
    }
}
