//! Bringing running servers into line with the plan, with no restart. Each is asked first, and told only what differs.

use std::collections::{BTreeSet, HashMap};

use keelkv_config::as_shown;
use redis::{RedisError, RedisResult};
use tracing::instrument;

use super::{Link, View};
use crate::instance::Component;
use crate::plan::{Account, Accounts, Plan};
use crate::reconcile::Survey;

/// One that has answered.
pub struct Server {
    pub component: Component,
    pub shard: Option<u32>,
    pub ordinal: u32,
    pub link: Link,
}

#[derive(Default)]
pub struct Tuning {
    /// The names of what has been changed anywhere.
    pub changes: BTreeSet<String>,
    /// What a server has refused. Nothing was tried after it.
    pub rejection: Option<String>,
    /// Every pod that has clients is as the plan says.
    pub is_complete: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Pass {
    /// Everyone accepts a new password before anyone sends it, and the old one until all accept the new.
    AddPasswords,
    Settings,
    DropPasswords,
}

/// `retired` are directives that the plan no longer has. The primary comes last, so that a bad value stops at a replica.
#[instrument(skip_all)]
pub async fn tune(plan: &Plan<'_>, surveys: &[&Survey], servers: &mut [Server], retired: &[String]) -> Tuning {
    servers.sort_by_cached_key(|server| (server.is_primary(surveys), server.component as u8));
    let is_complete = surveys.iter().all(|survey| survey.has_reached_all_ready_pods());
    let mut tuning = Tuning { is_complete, ..Tuning::default() };
    for pass in [Pass::AddPasswords, Pass::Settings, Pass::DropPasswords] {
        if pass == Pass::DropPasswords && !tuning.is_complete {
            break;
        }
        for server in servers.iter_mut() {
            let mut tuner = Tuner { plan, survey: server.survey(surveys), server, changes: &mut tuning.changes };
            let Err(error) = tuner.make(pass, retired).await else { continue };
            tuning.is_complete = false;
            if let Some(rejection) = server.rejection(plan, &error) {
                return Tuning { rejection: Some(rejection), ..tuning };
            }
        }
    }
    tuning
}

/// Sets the user's directives on one member, a replica if it can. Some faults show only there, such as a cipher that does
/// not suit the key, and in the pods' file they would keep every member from starting again.
pub async fn try_directives(plan: &Plan<'_>, surveys: &[&Survey], servers: &mut [Server]) -> Tuning {
    let mut tuning = Tuning::default();
    let members = servers.iter_mut().filter(|server| server.component == Component::Member);
    if let Some(server) = members.max_by_key(|server| (!server.is_primary(surveys), server.ordinal)) {
        let mut tuner = Tuner { plan, survey: server.survey(surveys), server, changes: &mut tuning.changes };
        // `maxmemory` may be meant for a new container.
        let outcome = tuner.set_directives(|name| name != "maxmemory" && plan.directives.given.contains(&name)).await;
        tuning.rejection = outcome.err().and_then(|error| server.rejection(plan, &error));
    }
    tuning
}

impl Server {
    fn survey<'a>(&self, surveys: &[&'a Survey]) -> &'a Survey {
        surveys.iter().find(|survey| survey.shard == self.shard).expect("it has answered for a survey")
    }

    fn is_primary(&self, surveys: &[&Survey]) -> bool {
        self.component == Component::Member && self.ordinal == self.survey(surveys).route.ordinal
    }

    /// `None` if it has only failed to answer.
    fn rejection(&self, plan: &Plan, error: &RedisError) -> Option<String> {
        let pod = plan.instance.in_shard(self.shard).pod(self.component, self.ordinal);
        error.code().map(|_| format!("{pod} refuses a setting: {}", error.detail().unwrap_or_default()))
    }
}

struct Tuner<'a> {
    plan: &'a Plan<'a>,
    survey: &'a Survey,
    server: &'a mut Server,
    changes: &'a mut BTreeSet<String>,
}

impl Tuner<'_> {
    async fn make(&mut self, pass: Pass, retired: &[String]) -> RedisResult<()> {
        match (pass, self.server.component) {
            (Pass::Settings, Component::Member) => {
                // Dropping a limit before adding another never refuses a write that either plan would take.
                self.unset_directives(retired).await?;
                self.set_directives(|_| true).await
            }
            (Pass::Settings, Component::Sentinel) => self.instruct_sentinel().await,
            _ => self.set_users(pass == Pass::AddPasswords).await,
        }
    }

    async fn set_users(&mut self, keeps_passwords: bool) -> RedisResult<()> {
        let (link, wanted) = (&mut self.server.link, self.plan.accounts(self.server.component));
        let lines: Vec<String> = link.call(&["ACL", "LIST"]).await?;
        let found: Accounts = lines.iter().filter_map(|line| Account::parse(line)).collect();
        for (name, mut account) in wanted.clone() {
            account.hashes.extend(found.get(&name).filter(|_| keeps_passwords).iter().flat_map(|it| it.hashes.clone()));
            if found.get(&name) != Some(&account) {
                link.call::<()>(&[&["ACL", "SETUSER", &name, "reset"], &account.words()[..]].concat()).await?;
                self.changes.insert(format!("user {name}"));
            }
        }
        for name in found.keys().filter(|&name| !wanted.contains_key(name)) {
            link.call::<()>(&["ACL", "DELUSER", name]).await?;
            self.changes.insert(format!("user {name}"));
        }
        Ok(())
    }

    async fn unset_directives(&mut self, names: &[String]) -> RedisResult<()> {
        if names.is_empty() {
            return Ok(());
        }
        self.server.link.call(&[&["CONFIG".to_owned(), "UNSET".to_owned()], names].concat()).await
    }

    async fn set_directives(&mut self, is_chosen: impl Fn(&str) -> bool) -> RedisResult<()> {
        let planned = self.plan.directives.live.iter();
        let wanted: Vec<_> = planned.filter(|(name, value)| is_chosen(name) && self.is_due(name, value)).collect();
        if wanted.is_empty() {
            return Ok(());
        }
        let link = &mut self.server.link;
        let question: Vec<_> = ["CONFIG", "GET"].into_iter().chain(wanted.iter().map(|(name, _)| **name)).collect();
        let found: HashMap<String, Vec<u8>> = link.call(&question).await?;
        let changes: Vec<_> =
            wanted.into_iter().filter(|&(name, value)| found.get(*name) != Some(&as_shown(name, value))).collect();
        if !changes.is_empty() {
            let pairs = changes.iter().flat_map(|(name, value)| [name.as_bytes(), value]);
            link.call::<()>(&[&b"CONFIG"[..], b"SET"].into_iter().chain(pairs).collect::<Vec<_>>()).await?;
            self.changes.extend(changes.iter().map(|(name, _)| (**name).to_owned()));
        }
        Ok(())
    }

    fn is_due(&self, name: &str, value: &[u8]) -> bool {
        let (survey, ordinal) = (self.survey, self.server.ordinal);
        match name {
            // Replicas follow their primary's. Writes would stop if it began with fewer than three voters.
            "durability" if value == b"quorum" => ordinal == survey.route.ordinal && survey.synchronised_count() >= 2,
            "durability" | "durability-members" => ordinal == survey.route.ordinal,
            // It may be meant for a container that this member does not have yet.
            "maxmemory" => survey.pod(Component::Member, ordinal).is_some_and(|pod| !pod.is_outdated),
            _ => true,
        }
    }

    async fn instruct_sentinel(&mut self) -> RedisResult<()> {
        let Some(view) = self.survey.view(self.server.ordinal) else { return Ok(()) };
        let (link, name, rules) = (&mut self.server.link, self.plan.instance.name.as_str(), &self.plan.spec.sentinel);
        for (option, found, wanted) in [
            ("down-after-milliseconds", view.down_after_ms, rules.down_after_milliseconds),
            ("failover-timeout", view.failover_timeout_ms, rules.failover_timeout_milliseconds),
        ] {
            if found != wanted {
                link.call::<()>(&["SENTINEL", "SET", name, option, &wanted.to_string()]).await?;
                self.changes.insert(option.to_owned());
            }
        }
        // Only the second can be read back, so it is set last.
        let password = &self.plan.credentials.sentinel;
        let found: HashMap<String, String> = link.call(&["SENTINEL", "CONFIG", "GET", "sentinel-pass"]).await?;
        if found.get("sentinel-pass") != Some(password) {
            link.call::<()>(&["SENTINEL", "SET", name, "auth-pass", password]).await?;
            link.call::<()>(&["SENTINEL", "CONFIG", "SET", "sentinel-pass", password]).await?;
        }
        self.list_members(view).await
    }

    /// A new member follows nobody until Sentinel tells it to, so the primary cannot tell Sentinel of it.
    async fn list_members(&mut self, view: &View) -> RedisResult<()> {
        let (instance, survey, port) = (self.plan.instance, self.survey, Component::Member.port().to_string());
        let is_known = |ordinal| view.replicas.contains(&ordinal) || view.route.is_some_and(|it| it.ordinal == ordinal);
        let new = (0..self.plan.size).filter(|&ordinal| !is_known(ordinal) && survey.report(ordinal).is_some());
        let gone = view.replicas.iter().copied().filter(|&ordinal| survey.member(ordinal).is_none());
        for (order, ordinal) in
            new.map(|it| ("ADD-REPLICA", it)).chain(gone.map(|it| ("FORGET-REPLICA", it))).collect::<Vec<_>>()
        {
            self.server
                .link
                .call::<()>(&["SENTINEL", order, &instance.name, &instance.member_host(ordinal), &port])
                .await?;
        }
        Ok(())
    }
}
