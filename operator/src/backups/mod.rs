//! Seeing each KeelKVBackup through.
//!
//! Its name in the store follows from the resource, and a member takes no second backup of one name. So whatever is
//! asked again after a restart is not done again.

mod shards;

use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, future};
use jiff::{SignedDuration, Timestamp};
use kube::ResourceExt;
use kube::runtime::controller::{self, Action, Controller};
use kube::runtime::events::EventType::{Normal, Warning};
use kube::runtime::{WatchStreamExt, predicates, reflector, watcher};
use redis::RedisResult;
use serde_json::{from_value, json};
use tokio::time::timeout;
use tracing::{Instrument, info_span, warn};

use crate::Operator;
use crate::conditions::{condition, to_the_second};
use crate::instance::{Component, Instance};
use crate::reconcile::Error;
use crate::resource::{Backup, BackupStatus, KeelKVBackup, MemberStatus, Role, Status};
use crate::servers::{Access, Link, StoredBackup, StoredState};

const RUNNING_PERIOD: Duration = Duration::from_secs(1);
const WAITING_PERIOD: Duration = Duration::from_secs(5);
const LONGEST_RECONCILE: Duration = Duration::from_secs(30);
const MOST_AT_ONCE: u16 = 16;
const MOST_TRIES: u32 = 3;
/// For each failure so far.
const RETRY_DELAY: SignedDuration = SignedDuration::from_secs(15);
/// The server allows 128, with the uid's start.
const MOST_NAME_BYTES: usize = 100;

pub async fn run(operator: &Arc<Operator>) {
    future::join_all(operator.options.scopes().into_iter().map(|scope| run_in(operator, scope))).await;
}

async fn run_in(operator: &Arc<Operator>, scope: Option<&str>) {
    let (store, writer) = reflector::store();
    let changes = watcher(operator.cluster.api::<KeelKVBackup>(scope), watcher::Config::default())
        .default_backoff()
        .modify(|backup| backup.managed_fields_mut().clear())
        .reflect(writer)
        .applied_objects()
        .predicate_filter(predicates::generation, Default::default());
    let retry = |backup: Arc<KeelKVBackup>, error: &Error, _| {
        warn!(namespace = backup.namespace(), backup = backup.name_any(), "This will be tried again: {error}");
        Action::requeue(WAITING_PERIOD)
    };
    Controller::for_stream(changes, store)
        .with_config(controller::Config::default().concurrency(MOST_AT_ONCE))
        .run(reconcile, retry, Arc::clone(operator))
        .for_each(async |outcome| {
            if let Err(controller::Error::QueueError(error)) = outcome {
                warn!("The watch on backups has failed, and will be tried again: {error}");
            }
        })
        .await;
}

async fn reconcile(watched: Arc<KeelKVBackup>, operator: Arc<Operator>) -> Result<Action, Error> {
    let (namespace, name) = (watched.namespace().unwrap_or_default(), watched.name_any());
    let work = async {
        let api = operator.cluster.api::<KeelKVBackup>(Some(&namespace));
        let found = if watched.has_ended() { None } else { api.get_opt(&name).await? };
        let Some(resource) = found.filter(|it| !it.has_ended()) else { return Ok(Action::await_change()) };
        let status = resource.status.clone().unwrap_or_default();
        Errand { operator: &operator, resource, status }.advance().await
    };
    timeout(LONGEST_RECONCILE, work.instrument(info_span!("backup", namespace, name)))
        .await
        .unwrap_or(Err(Error::TimedOut))
}

pub async fn mark_pruned(operator: &Operator, resource: KeelKVBackup) -> Result<(), Error> {
    let status = resource.status.clone().unwrap_or_default();
    Errand { operator, resource, status }
        .report(State::Pruned, "Retention has deleted its data".to_owned())
        .await
        .map(drop)
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Pending,
    Running,
    Retrying,
    Complete,
    Failed,
    Pruned,
}

impl State {
    fn name(self) -> &'static str {
        ["Pending", "Running", "Retrying", "Complete", "Failed", "Pruned"][self as usize]
    }
}

struct Errand<'a> {
    operator: &'a Operator,
    resource: KeelKVBackup,
    status: BackupStatus,
}

impl Errand<'_> {
    async fn advance(&mut self) -> Result<Action, Error> {
        let (operator, name) = (self.operator, self.resource.spec.instance.clone());
        let Some(found) =
            operator.cluster.resources(&self.resource.namespace().unwrap_or_default()).get_opt(&name).await?
        else {
            return self.report(State::Pending, format!("There is no KeelKV {name}")).await;
        };
        let Ok(backup) = from_value::<Backup>(found.data["spec"]["backup"].clone()) else {
            return self.report(State::Pending, format!("The KeelKV {name} has no spec.backup")).await;
        };
        if self.status.retry_at.as_ref().is_some_and(|time| time.0 > Timestamp::now()) {
            return Ok(Action::requeue(WAITING_PERIOD));
        }
        let instance = Instance::of(&found, &operator.options);
        let seen = from_value::<Status>(found.data["status"].clone()).unwrap_or_default();
        if !seen.shards.is_empty() {
            return self.advance_shards(&instance, backup, &seen, found.metadata.generation).await;
        }
        let members = seen.members;
        let Some(member) = self.status.member.clone().or_else(|| choose(&members, self.status.failures)) else {
            return self.report(State::Pending, format!("No member of {name} has current data")).await;
        };
        if self.status.member.is_none() {
            (self.status.member, self.status.retry_at) = (Some(member.clone()), None);
            self.report(State::Running, format!("{member} is asked to take it")).await?;
        }
        let (access, has_started) =
            (Access::read(&operator.cluster, &instance).await?, self.status.started_at.is_some());
        let is_ready = members.iter().any(|it| it.name == member && it.ready);
        match ask(&access, &instance.pod_host(&member), &self.stored_name(), has_started).await {
            Ok(Some(stored)) => self.follow(&instance, backup, &member, stored).await,
            Err(error) if is_ready || !has_started => {
                self.status.member.take_if(|_| !is_ready);
                self.report(State::Pending, format!("{member} cannot be asked now: {error}")).await
            }
            Ok(None) => self.fail(&instance, format!("{member} has restarted")).await,
            Err(error) => self.fail(&instance, format!("{member} is away: {error}")).await,
        }
    }

    fn stored_name(&self) -> String {
        let (name, uid) = (self.resource.name_any(), self.resource.uid().unwrap_or_default());
        format!("{name:.MOST_NAME_BYTES$}-{uid:.8}")
    }

    async fn follow(
        &mut self,
        instance: &Instance,
        backup: Backup,
        member: &str,
        stored: StoredBackup,
    ) -> Result<Action, Error> {
        let status = &mut self.status;
        match stored.state {
            StoredState::Running { percent } => {
                status.started_at.get_or_insert(to_the_second(Timestamp::now()));
                self.report(State::Running, format!("{member} has sent {}%", percent / 10 * 10)).await
            }
            StoredState::Complete { time, keys, bytes, location } => {
                status.url = location.rsplit_once("/snapshots/").map(|(url, _)| url.to_owned());
                (status.time, status.keys, status.size) = (Some(to_the_second(time)), Some(keys), Some(bytes));
                (status.location, status.stored_name) = (Some(location), Some(stored.name));
                self.complete(instance, backup, format!("{member} has taken it")).await
            }
            StoredState::Failed(cause) => self.fail(instance, format!("{member} has failed: {cause}")).await,
        }
    }

    async fn complete(&mut self, instance: &Instance, backup: Backup, message: String) -> Result<Action, Error> {
        (self.status.endpoint, self.status.credentials_secret) = (backup.endpoint, backup.credentials_secret);
        let action = self.report(State::Complete, message).await?;
        let [keys, bytes] = [self.status.keys, self.status.size].map(Option::unwrap_or_default);
        let note = format!("{} has {keys} keys in {bytes} bytes", self.resource.name_any());
        self.operator.cluster.tell(instance, Normal, "BackupComplete", &note).await;
        Ok(action)
    }

    async fn fail(&mut self, instance: &Instance, cause: String) -> Result<Action, Error> {
        let status = &mut self.status;
        status.failures += 1;
        if status.failures < MOST_TRIES {
            (status.member, status.started_at) = (None, None);
            status.retry_at = Some(to_the_second(Timestamp::now() + RETRY_DELAY * status.failures as i32));
            return self.report(State::Retrying, cause).await;
        }
        let note = format!("{}: {cause}", self.resource.name_any());
        let action = self.report(State::Failed, cause).await?;
        self.operator.cluster.tell(instance, Warning, "BackupFailed", &note).await;
        Ok(action)
    }

    /// Writes the status if it has changed.
    async fn report(&mut self, state: State, message: String) -> Result<Action, Error> {
        let (old, metadata) = (self.resource.status.clone().unwrap_or_default(), &self.resource.metadata);
        let conditions = [State::Complete, State::Failed].map(|kind| {
            let words = (state.name(), message.clone());
            condition(
                kind.name(),
                if kind == state { Ok(words) } else { Err(words) },
                metadata.generation,
                &old.conditions,
            )
        });
        self.status.conditions = conditions.into();
        if self.status != old {
            let (cluster, patch) =
                (&self.operator.cluster, json!({"metadata": {"uid": metadata.uid}, "status": self.status}));
            let api = cluster.api::<KeelKVBackup>(metadata.namespace.as_deref());
            cluster.patch_status(&api, &self.resource.name_any(), &patch).await?;
            self.resource.status = Some(self.status.clone());
        }
        Ok(match state {
            State::Complete | State::Failed | State::Pruned => Action::await_change(),
            State::Running => Action::requeue(RUNNING_PERIOD),
            State::Pending | State::Retrying => Action::requeue(WAITING_PERIOD),
        })
    }
}

async fn ask(access: &Access, host: &str, name: &str, has_started: bool) -> RedisResult<Option<StoredBackup>> {
    let mut link = Link::open(access, host, Component::Member.port()).await?;
    if has_started {
        StoredBackup::find(&mut link, name).await
    } else {
        StoredBackup::create(&mut link, name).await.map(Some)
    }
}

/// A replica that is in sync, and another after each failure. With none, the primary.
fn choose(members: &[MemberStatus], failures: u32) -> Option<String> {
    let with = |role| members.iter().filter(move |member| member.ready && member.role == role);
    let chosen = with(Role::Replica).cycle().nth(failures as usize).or_else(|| with(Role::Primary).next());
    chosen.map(|member| member.name.clone())
}
