//! One reconcile: observe, route, apply the manifests, tune the servers, take one step, and report.
//!
//! It keeps nothing from one to the next. What to do is decided by pure functions: `plan`, `manifests`, `steps` and `status`.

mod acting;
mod applying;
mod bootstrap;
mod claims;
mod moving;
mod observing;
mod protection;
mod scheduling;
mod shards;
mod status;
mod steps;
mod survey;
mod switchover;
#[cfg(test)]
mod tests;

use bootstrap::Wait;
use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::ResourceExt;
use kube::api::DynamicObject;
use kube::runtime::events::EventType;
use shards::Shards;
pub use survey::Survey;

use crate::Operator;
use crate::cluster::Live;
use crate::conditions::condition;
use crate::instance::Instance;
use crate::plan::{self, Refusal};
use crate::resource::{Backup, BackupsStatus, BootstrapStatus, MOST_SHARDS, PAUSED, Spec, Status};
use crate::servers::Server;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", explain(.0))]
    Cluster(#[from] kube::Error),
    #[error(transparent)]
    Server(#[from] redis::RedisError),
    #[error("the API server has not answered in time")]
    TimedOut,
}

impl Error {
    pub fn is_conflict(&self) -> bool {
        matches!(self, Self::Cluster(kube::Error::Api(status)) if status.code == 409)
    }
}

fn explain(error: &kube::Error) -> String {
    if let kube::Error::Api(status) = error { status.message.clone() } else { error.to_string() }
}

/// How soon to look again.
pub enum Pace {
    Gone,
    Settled,
    Busy,
}

/// How far the spec has been put into effect.
enum Outcome {
    Settled,
    /// Each of these two has a condition's reason and message.
    Working(&'static str, String),
    Hindered(&'static str, String),
    /// It has no primary until it has its data.
    Bootstrapping {
        reason: &'static str,
        message: String,
        wait: Wait,
    },
    Refused(Refusal),
    Paused {
        has_new_spec: bool,
    },
}

struct Reconcile<'a> {
    operator: &'a Operator,
    instance: &'a Instance,
    resource: &'a DynamicObject,
    live: Live,
    /// It is empty if there are shards, which have one each.
    survey: Survey,
    shards: Option<Shards>,
    servers: Vec<Server>,
    backup: Option<Backup>,
    /// These two are for the status, and begin as it has them.
    bootstrap: Option<BootstrapStatus>,
    backups: BackupsStatus,
    schedule_failure: Option<String>,
}

pub async fn once(operator: &Operator, namespace: &str, name: &str) -> Result<Pace, Error> {
    let found = operator.cluster.resources(namespace).get_opt(name).await?;
    let Some(resource) = found.filter(|it| it.metadata.deletion_timestamp.is_none()) else { return Ok(Pace::Gone) };
    let instance = Instance::of(&resource, &operator.options);
    let old = serde_json::from_value::<Status>(resource.data["status"].clone()).unwrap_or_default();
    let spec = match read_spec(&resource) {
        Ok(spec) => bootstrap::resolve(&operator.cluster, &instance, spec, &old).await?,
        unreadable => unreadable,
    };

    let shard_count = resource.data["spec"]["shards"].as_u64().unwrap_or(0).min(MOST_SHARDS.into()) as u32;
    let secrets = spec.as_ref().map(plan::named_secrets).unwrap_or_default();
    let live = operator.cluster.read(&instance, secrets, shard_count).await?;
    let survey = Survey::new(&instance, &live);
    let mut reconcile = Reconcile {
        operator,
        instance: &instance,
        resource: &resource,
        shards: Shards::find(&instance, &live, shard_count),
        live,
        survey,
        servers: Vec::new(),
        backup: serde_json::from_value(resource.data["spec"]["backup"].clone()).ok(),
        schedule_failure: None,
        bootstrap: old.bootstrap.clone(),
        backups: old.backup.clone().unwrap_or_default(),
    };
    reconcile.ask_servers().await?;
    let outcome = match reconcile.pursue(spec, &old).await {
        // The status must go on telling the truth while, say, a webhook is down.
        Err(error) if !error.is_conflict() => {
            reconcile.report(&old, &Outcome::Hindered("Failing", error.to_string())).await?;
            return Err(error);
        }
        outcome => outcome?,
    };
    let status = reconcile.report(&old, &outcome).await?;
    let is_true = |kind| status.condition(kind).is_some_and(|condition| condition.status == "True");
    let is_blocked = matches!(outcome, Outcome::Hindered(..))
        || matches!(&outcome, Outcome::Refused(it) if it.reason == "InvalidSpec");
    let is_waiting = matches!(outcome, Outcome::Bootstrapping { wait: Wait::ForOrder | Wait::ForRepair, .. });
    let is_quiet =
        is_true("Ready") || is_waiting || (is_blocked && (is_true("Available") || status.members.is_empty()));
    Ok(if is_quiet { Pace::Settled } else { Pace::Busy })
}

/// The schema lets through little that fails here, unless the CRD is newer than the operator.
fn read_spec(resource: &DynamicObject) -> Result<Spec, Refusal> {
    serde_path_to_error::deserialize(&resource.data["spec"]).map_err(|error| Refusal::of(error.path(), error.inner()))
}

/// One for each primary.
fn surveys<'a>(survey: &'a Survey, shards: Option<&'a Shards>) -> Vec<&'a Survey> {
    shards.map_or_else(|| vec![survey], |shards| shards.surveys.values().collect())
}

impl Reconcile<'_> {
    async fn pursue(&mut self, spec: Result<Spec, Refusal>, old: &Status) -> Result<Outcome, Error> {
        self.route().await?;
        if self.resource.annotations().get(PAUSED).is_some_and(|value| !value.eq_ignore_ascii_case("false")) {
            let accepted =
                old.condition("Accepted").filter(|it| it.status == "True").and_then(|it| it.observed_generation);
            return Ok(Outcome::Paused { has_new_spec: accepted != self.resource.metadata.generation });
        }
        let is_bootstrapping = old.bootstrap.as_ref().is_some_and(|it| !it.phase.is_over());
        // Also while the spec is refused.
        if !is_bootstrapping {
            self.mend_cluster().await;
        }
        let outcome = match self.obey_switchover_request().await? {
            Some(outcome) => outcome,
            None => self.bootstrap_and_act(spec, old).await?,
        };
        // Also while the spec is refused, but not from a member that is still bootstrapping.
        if let Some(backup) = self.backup.clone().filter(|_| !is_bootstrapping) {
            self.schedule_failure = self.tend_backups(&backup).await.err().map(|error| error.to_string());
        }
        Ok(outcome)
    }

    async fn report(&self, old: &Status, outcome: &Outcome) -> Result<Status, Error> {
        let generation = self.resource.metadata.generation;
        let mut new = match &self.shards {
            Some(shards) => shards::describe(self.instance, generation, old, shards, outcome),
            None => status::describe(self.instance, generation, old, &self.survey, outcome),
        };
        let store = self.store();
        let describe = |backup| protection::describe(backup, store.as_ref(), self.backups.clone(), Timestamp::now());
        let (backup, verdict) = self.backup.as_ref().map(describe).unzip();
        let verdict = self.schedule_failure.clone().map(|cause| Err(("ScheduleFailing", cause))).or(verdict);
        new.conditions.extend(verdict.map(|verdict| condition("BackedUp", verdict, generation, &old.conditions)));
        (new.backup, new.bootstrap) = (backup, self.bootstrap.clone());
        self.operator.metrics.report(self.instance, &new.conditions);
        if new == *old {
            return Ok(new);
        }
        self.operator.cluster.write_status(self.instance, &new).await?;
        if old.bootstrapped_at.is_none() && new.bootstrapped_at.is_some() {
            let note = new
                .primary
                .as_ref()
                .map_or("The cluster has formed".to_owned(), |pod| format!("{pod} is the first primary"));
            self.tell(EventType::Normal, "Bootstrapped", note).await;
        }
        for (old, new) in old.shards.iter().zip(&new.shards).filter(|(old, new)| old.slots > 0 && old.name == new.name)
        {
            if old.primary != new.primary {
                let note = format!("{} is the primary in place of {}", new.primary, old.primary);
                self.tell(EventType::Normal, "PrimaryChanged", note).await;
            }
        }
        let ready =
            new.condition("Ready").filter(|it| old.condition("Ready").is_none_or(|old| old.message != it.message));
        let is_alarming = matches!(
            outcome,
            Outcome::Refused(_) | Outcome::Hindered(..) | Outcome::Bootstrapping { wait: Wait::ForRepair, .. }
        ) || ready
            .is_some_and(|it| ["DataMissing", "PasswordRejected"].contains(&it.reason.as_str()));
        if let Some(ready) = ready.filter(|ready| is_alarming && ready.status == "False") {
            self.tell(EventType::Warning, &ready.reason, ready.message.clone()).await;
        }
        let is_news = |it: &&Condition| old.condition("BackedUp").is_none_or(|old| old.reason != it.reason);
        if let Some(fault) = new.condition("BackedUp").filter(is_news).filter(|it| protection::is_alarming(&it.reason))
        {
            self.tell(EventType::Warning, &fault.reason, fault.message.clone()).await;
        }
        Ok(new)
    }

    fn surveys(&self) -> Vec<&Survey> {
        surveys(&self.survey, self.shards.as_ref())
    }

    async fn tell(&self, kind: EventType, reason: &str, note: String) {
        self.operator.cluster.tell(self.instance, kind, reason, &note).await;
    }
}
