//! Asking the servers, and following what Sentinel or the cluster has decided. This goes on while an instance is paused.

use std::collections::BTreeMap;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join_all};
use k8s_openapi::api::core::v1::Pod;
use redis::RedisResult;
use serde_json::json;
use tracing::instrument;

use super::survey::Seat;
use super::{Error, Reconcile};
use crate::instance::{Component, Instance, ROLE_LABEL};
use crate::routing;
use crate::servers::{Access, Link, Report, Server, View};

impl Reconcile<'_> {
    #[instrument(skip_all)]
    pub(super) async fn ask_servers(&mut self) -> Result<(), Error> {
        let (instance, access) = (self.instance, Access::read(&self.operator.cluster, self.instance).await?);
        if let Some(shards) = &mut self.shards {
            self.servers = shards.ask(instance, &access).await;
            return Ok(());
        }
        let caller = Caller { instance, access: &access };
        let (members, sentinels) = tokio::join!(
            caller.ask_all(&mut self.survey.members, Component::Member, |link, it| Report::ask(link, it).boxed()),
            caller.ask_all(&mut self.survey.sentinels, Component::Sentinel, |link, it| View::ask_in_full(link, it)
                .boxed()),
        );
        self.servers = members.into_iter().chain(sentinels).collect();
        Ok(())
    }

    pub(super) async fn route(&mut self) -> Result<(), Error> {
        if let Some(shards) = &self.shards {
            for (place, role) in shards.new_role_labels() {
                self.label(&self.instance.pod_at(place), role).await?;
            }
            return Ok(());
        }
        let (instance, best) = (self.instance, self.survey.best_route());
        if let Some(service) = self.live.primary_service(instance).filter(|_| best != self.survey.route) {
            routing::repoint(self.operator, instance, &service, best).await?;
        }
        self.survey.route = best;
        for (&ordinal, seat) in &self.survey.members {
            let role = if ordinal == best.ordinal { "primary" } else { "replica" };
            if seat.has_pod(|pod| !pod.is_terminating && pod.role_label.as_deref() != Some(role)) {
                self.label(&instance.pod(Component::Member, ordinal), Some(role)).await?;
            }
        }
        Ok(())
    }

    async fn label(&self, pod: &str, role: Option<&str>) -> kube::Result<()> {
        let (cluster, patch) = (&self.operator.cluster, json!({"metadata": {"labels": {ROLE_LABEL: role}}}));
        cluster.patch(&cluster.api::<Pod>(Some(&self.instance.namespace)), pod, &patch).await
    }
}

type Question<Answer> = for<'a> fn(&'a mut Link, &'a Instance) -> BoxFuture<'a, RedisResult<Answer>>;

#[derive(Clone, Copy)]
pub(super) struct Caller<'a> {
    pub instance: &'a Instance,
    pub access: &'a Access,
}

impl Caller<'_> {
    /// Fills in each seat's answer, and returns the links to those that have given one.
    pub async fn ask_all<Answer>(
        self,
        seats: &mut BTreeMap<u32, Seat<Answer>>,
        component: Component,
        ask: Question<Answer>,
    ) -> Vec<Server> {
        let visits = seats.iter_mut().map(|(&ordinal, seat)| async move {
            let address = seat.pod.as_ref()?.address.clone()?;
            let visit = async {
                let mut link = Link::open(self.access, &address, component.port()).await?;
                RedisResult::Ok((ask(&mut link, self.instance).await?, link))
            };
            let (answer, link) = visit.await.map_err(|error| seat.answer = Err(error.to_string())).ok()?;
            seat.answer = Ok(answer);
            Some(Server { component, shard: self.instance.shard, ordinal, link })
        });
        join_all(visits).await.into_iter().flatten().collect()
    }
}
