//! Asking Sentinel to move the primary. The operator never promotes.

use kube::ResourceExt;
use kube::runtime::events::EventType::{Normal, Warning};
use serde_json::json;

use super::{Error, Outcome, Reconcile};
use crate::instance::Component;
use crate::resource::SWITCHOVER;

/// Whom to hand over to.
#[derive(Clone, Copy)]
pub enum Successor {
    Any,
    Member(u32),
    /// Also without the primary's help, or the member that has the data.
    ByForce,
}

impl Reconcile<'_> {
    /// Returns an outcome if there was one. The annotation goes first, so that a restart cannot obey it twice.
    pub(super) async fn obey_switchover_request(&mut self) -> Result<Option<Outcome>, Error> {
        let (cluster, instance) = (&self.operator.cluster, self.instance);
        let Some(request) = self.resource.annotations().get(SWITCHOVER) else { return Ok(None) };
        let metadata = json!({"resourceVersion": self.resource.resource_version(), "annotations": {SWITCHOVER: null}});
        cluster.patch(&cluster.resources(&instance.namespace), &instance.name, &json!({"metadata": metadata})).await?;
        if self.shards.is_some() {
            return Ok(Some(Outcome::Working("SwitchingOver", self.switch_over_in_shards(request).await)));
        }
        let successor = match instance.ordinal(Component::Member, request).filter(|&it| it < self.survey.size) {
            Some(ordinal) => Successor::Member(ordinal),
            None if request == "force" => Successor::ByForce,
            None if request == "any" => Successor::Any,
            None => {
                let note = format!("{SWITCHOVER} must be a member's pod, any or force, and not {request:?}");
                self.tell(Warning, "SwitchoverRefused", note.clone()).await;
                return Ok(Some(Outcome::Working("SwitchingOver", note)));
            }
        };
        Ok(Some(Outcome::Working("SwitchingOver", self.ask_for(successor, "the annotation asks for it").await)))
    }

    /// Returns what has happened.
    pub(super) async fn ask_for(&mut self, successor: Successor, because: &str) -> String {
        let primary = self.instance.pod(Component::Member, self.survey.route.ordinal);
        let (kind, reason, note) = match self.send_failover(successor).await {
            Ok(()) => {
                (Normal, "SwitchoverRequested", format!("Sentinel is moving the primary from {primary}: {because}"))
            }
            Err(cause) => (Warning, "SwitchoverRefused", format!("{primary} stays the primary: {cause}")),
        };
        self.tell(kind, reason, note.clone()).await;
        note
    }

    async fn send_failover(&mut self, successor: Successor) -> Result<(), String> {
        let (instance, survey) = (self.instance, &self.survey);
        let options = match successor {
            Successor::Any => vec!["COORDINATED".to_owned()],
            Successor::Member(to) if to == survey.route.ordinal => {
                return Err("it is the one that is asked for".to_owned());
            }
            Successor::Member(to) => {
                vec!["TO".to_owned(), instance.member_host(to), Component::Member.port().to_string()]
            }
            Successor::ByForce => Vec::new(),
        };
        let is_current = |ordinal| survey.view(ordinal).is_some_and(|view| view.route == Some(survey.route));
        let sentinels =
            self.servers.iter_mut().filter(|it| it.component == Component::Sentinel && is_current(it.ordinal));
        let sentinel =
            sentinels.min_by_key(|it| survey.check_sentinel(it.ordinal).is_err()).ok_or("no Sentinel answers")?;
        let words = [&["SENTINEL", "FAILOVER", &instance.name].map(str::to_owned)[..], &options].concat();
        sentinel
            .link
            .call(&words)
            .await
            .map_err(|error| error.detail().map_or_else(|| error.to_string(), str::to_owned))
    }
}
