//! A new instance's data, from a backup or from a running server. Meanwhile it has one member, and no Sentinels.
//!
//! Each phase is in the status before anything is done in it, so none is repeated after a restart.

use std::time::Duration;

use kube::runtime::events::EventType::{Normal, Warning};
use redis::RedisResult;
use tokio::time::{Instant, sleep};

use super::{Error, Outcome, Reconcile};
use crate::cluster::Cluster;
use crate::instance::{Component, Instance};
use crate::plan::{self, Refusal};
use crate::resource::{Bootstrap, BootstrapStatus, Durability, FromRedis, KeelKVBackup, Phase, Spec, Status};
use crate::servers::{Access, Link, Report, Source};

/// With more, the source would refuse writes for long before the instance could take them.
const MOST_LAG_AT_CUTOVER_BYTES: u64 = 16 << 20;
const CATCH_UP_TIME: Duration = Duration::from_secs(3);
const CATCH_UP_POLL_PERIOD: Duration = Duration::from_millis(20);

/// Puts in what a KeelKVBackup says of itself, if the spec names one and has yet to be restored.
pub async fn resolve(
    cluster: &Cluster,
    instance: &Instance,
    mut spec: Spec,
    old: &Status,
) -> Result<Result<Spec, Refusal>, Error> {
    if old.bootstrap.as_ref().map_or(old.bootstrapped_at.is_some(), |status| status.phase.is_over()) {
        return Ok(Ok(spec));
    }
    let source = spec.bootstrap.as_mut().and_then(|it| it.from_backup.as_mut()).filter(|it| it.url.is_none());
    let Some((name, source)) = source.and_then(|it| Some((it.name.clone()?, it))) else { return Ok(Ok(spec)) };
    let api = cluster.api::<KeelKVBackup>(Some(&instance.namespace));
    let found = if plan::is_object_name(&name) { api.get_opt(&name).await? } else { None };
    let Some(backup) = found.filter(|it| it.is("Complete")).and_then(|it| it.status) else {
        return Ok(Err(Refusal::of(
            "bootstrap.fromBackup.name",
            format_args!("there is no complete KeelKVBackup {name:?}"),
        )));
    };
    // A moment is reached from whichever backup is nearest.
    (source.url, source.name) = (backup.url, backup.stored_name.filter(|_| source.point_in_time.is_none()));
    source.endpoint = source.endpoint.take().or(backup.endpoint);
    source.credentials_secret = source.credentials_secret.take().or(backup.credentials_secret);
    Ok(Ok(spec))
}

fn first_phase(bootstrap: &Bootstrap) -> Result<Phase, Refusal> {
    match (&bootstrap.from_backup, &bootstrap.from_redis) {
        (Some(_), None) => Ok(Phase::Restoring),
        (None, Some(_)) => Ok(Phase::Following),
        _ => Err(Refusal::of("bootstrap", "give one of fromBackup and fromRedis")),
    }
}

fn working(reason: &'static str, message: impl Into<String>) -> Outcome {
    Outcome::Bootstrapping { reason, message: message.into(), is_stuck: false }
}

fn stuck(reason: &'static str, message: impl Into<String>) -> Outcome {
    Outcome::Bootstrapping { reason, message: message.into(), is_stuck: true }
}

impl Reconcile<'_> {
    /// Puts the spec into effect, by way of its bootstrap if that is due.
    pub(super) async fn bootstrap_and_act(&mut self, spec: &Spec, old: &Status) -> Result<Outcome, Error> {
        let recorded = old.bootstrap.as_ref().map(|status| status.phase);
        let phase = match self.due_phase(spec, recorded, old.bootstrapped_at.is_some()) {
            Ok(phase) => phase,
            Err(refusal) => return Ok(Outcome::Refused(refusal)),
        };
        if phase != recorded {
            return Ok(self.enter(phase).await);
        }
        let Some(phase) = phase.filter(|phase| !phase.is_over()) else {
            return self.act(&Spec { bootstrap: None, ..spec.clone() }).await;
        };
        let outcome = self.act(&Spec { replicas: 1, durability: Durability::Async, ..spec.clone() }).await?;
        Ok(match (outcome, spec.followed_source()) {
            (Outcome::Settled, None) => self.describe_restore(),
            (Outcome::Settled, Some(_)) if phase == Phase::CuttingOver => self.take_over().await?,
            (Outcome::Settled, Some(source)) => self.follow(source).await?,
            (outcome, _) => outcome,
        })
    }

    fn due_phase(&self, spec: &Spec, recorded: Option<Phase>, has_served: bool) -> Result<Option<Phase>, Refusal> {
        if recorded.map_or(spec.bootstrap.is_none(), Phase::is_over) {
            return Ok(recorded);
        }
        plan::check_shape(self.instance, spec)?;
        let (asked, has_pods) = (spec.bootstrap.as_ref().map(first_phase).transpose()?, self.survey.size > 0);
        match (recorded, asked) {
            (None, Some(_)) if has_pods || has_served => Ok(Some(Phase::Skipped)),
            (None, Some(_)) if !self.live.claims.is_empty() => Err(Refusal::of(
                "bootstrap",
                "an earlier instance of this name has left volumes. Delete its claims or choose another name, or remove \
                 this field to start from them",
            )),
            (None, _) | (Some(Phase::Restoring | Phase::Following), _) if !has_pods => Ok(asked),
            (Some(Phase::Restoring), _) if self.survey.report(0).is_some_and(|it| it.has_restored) => {
                Ok(Some(Phase::Complete))
            }
            (Some(Phase::CuttingOver), Some(Phase::Following)) => Ok(recorded),
            _ if recorded == asked => Ok(recorded),
            _ => Err(Refusal::of(
                "bootstrap",
                "it is under way, so its source must stay. To give it up, delete the instance",
            )),
        }
    }

    async fn enter(&mut self, phase: Option<Phase>) -> Outcome {
        self.bootstrap = phase.map(|phase| BootstrapStatus { phase, lag_bytes: None });
        match phase {
            Some(Phase::Skipped) => {
                let note = "spec.bootstrap is only for a new instance, and nothing is restored or copied into this one";
                self.tell(Warning, "BootstrapSkipped", note.to_owned()).await;
            }
            Some(Phase::Complete) => {
                self.tell(Normal, "BootstrapComplete", "The instance has its data".to_owned()).await
            }
            Some(Phase::CuttingOver) => return working("CuttingOver", "The instance is about to take writes"),
            _ => {}
        }
        Outcome::Working("Updating", "The bootstrap's phase has changed".to_owned())
    }

    fn first_pod(&self) -> String {
        self.instance.pod(Component::Member, 0)
    }

    fn describe_restore(&self) -> Outcome {
        let (pod, last_words) =
            (self.first_pod(), self.survey.pod(Component::Member, 0).and_then(|it| it.last_words.as_ref()));
        match (self.survey.report(0), last_words) {
            (Some(Report { loaded_percent: Some(percent), .. }), _) => {
                working("Restoring", format!("{pod} has loaded {percent}%"))
            }
            (Some(_), _) => working("Restoring", format!("{pod} is saving what it has restored")),
            (None, Some(words)) => stuck("RestoreFailing", format!("{pod} has ended with: {words}")),
            (None, None) => {
                working("Restoring", format!("{pod} {}", self.survey.check_member(0).err().unwrap_or_default()))
            }
        }
    }

    fn first_link(&mut self) -> Option<&mut Link> {
        self.servers.iter_mut().find(|it| it.component == Component::Member && it.ordinal == 0).map(|it| &mut it.link)
    }

    async fn follow(&mut self, source: &FromRedis) -> Result<Outcome, Error> {
        let (pod, address) = (self.first_pod(), format!("{}:{}", source.host, source.port));
        let absence = self.survey.check_member(0).err().unwrap_or_default();
        let (report, Some(link)) = (self.survey.report(0).cloned().unwrap_or_default(), self.first_link()) else {
            return Ok(working("Synchronising", format!("{pod} {absence}")));
        };
        let Some(upstream) = report.upstream.filter(|upstream| upstream.address == address) else {
            if report.loaded_percent.is_none() {
                link.call::<()>(&["REPLICAOF", &source.host, &source.port.to_string()]).await?;
            }
            return Ok(working("Synchronising", format!("{pod} is connecting to {address}")));
        };
        let access = Access::read(&self.operator.cluster, self.instance).await?;
        let password = plan::source_password(source, &self.live).ok().flatten();
        let asked = async {
            let mut link = Source::open(&access, source, password.as_deref()).await?;
            RedisResult::Ok((link.ask().await?, link))
        };
        let (theirs, link) = match asked.await {
            Ok(answer) => answer,
            Err(_) if source.cut_over && !source.stop_source_writes && upstream.has_all_data => {
                return Ok(self.enter(Some(Phase::CuttingOver)).await);
            }
            Err(error) => {
                let state = if upstream.is_up { "follows" } else { "is not connected to" };
                return Ok(stuck(
                    "SourceUnreachable",
                    format!("{pod} {state} {address}, and the operator cannot ask that: {error}"),
                ));
            }
        };
        let lag_bytes = theirs.lead_over(&upstream);
        self.bootstrap =
            Some(BootstrapStatus { phase: Phase::Following, lag_bytes: lag_bytes.map(|bytes| bytes as i64) });
        Ok(match lag_bytes {
            _ if theirs.is_sharded => {
                stuck("SourceUnsuitable", format!("{address} is in a cluster, and has only part of the data"))
            }
            _ if theirs.is_replica && source.cut_over && source.stop_source_writes => {
                stuck("SourceUnsuitable", format!("{address} is a replica, so the operator cannot stop its writes"))
            }
            None if upstream.is_up || upstream.is_synchronising => {
                working("Synchronising", format!("{pod} is copying {address}"))
            }
            None => working(
                "Synchronising",
                format!("{pod} is not connected to {address}. If that lasts, its log says why"),
            ),
            Some(_) if !source.cut_over => {
                working("Following", format!("{pod} follows {address}. Set cutOver to end the move"))
            }
            Some(bytes) if bytes > MOST_LAG_AT_CUTOVER_BYTES => working("CuttingOver", format!("{pod} is catching up")),
            Some(_) => self.cut_over(source, link, &address).await.unwrap_or_else(|error| {
                stuck(
                    "CutoverFailing",
                    format!("Cannot stop the writes of {address}, or see that all are copied: {error}"),
                )
            }),
        })
    }

    async fn cut_over(&mut self, source: &FromRedis, mut link: Source, address: &str) -> RedisResult<Outcome> {
        if source.stop_source_writes
            && let Some(earlier) = link.refuse_writes().await?
        {
            let note =
                format!("{address} refuses writes now. CONFIG SET min-replicas-to-write {earlier} there undoes that");
            self.tell(Normal, "SourceStopped", note).await;
        }
        let (instance, deadline) = (self.instance, Instant::now() + CATCH_UP_TIME);
        // The member is asked after the source, so it has every write if it has come as far.
        let theirs = link.ask().await?;
        while let Some(member) = self.first_link().filter(|_| Instant::now() < deadline) {
            let upstream = Report::ask(member, instance).await?.upstream;
            if upstream.and_then(|upstream| theirs.lead_over(&upstream)) == Some(0) {
                return Ok(self.enter(Some(Phase::CuttingOver)).await);
            }
            sleep(CATCH_UP_POLL_PERIOD).await;
        }
        Ok(working("CuttingOver", format!("{} is taking the last writes of {address}", self.first_pod())))
    }

    /// It is no failover: the member is alone, and its source is no part of the instance.
    async fn take_over(&mut self) -> Result<Outcome, Error> {
        let is_loading = self.survey.report(0).is_some_and(|report| report.loaded_percent.is_some());
        let Some(link) = self.first_link().filter(|_| !is_loading) else {
            return Ok(working("CuttingOver", format!("Waiting for {}", self.first_pod())));
        };
        link.call::<()>(&["REPLICAOF", "NO", "ONE"]).await?;
        Ok(self.enter(Some(Phase::Complete)).await)
    }
}
