//! What a Sentinel says of itself and of those that it watches.

use keelkv_topology::sentinel::{Instance, Kind, Repointing, Upstream, Watch};

use super::changing::FAILURES;
use super::{LinkFacts, State, state};
use crate::prelude::*;
use crate::{Fields, InfoValue};

/// The fields of one instance, in Redis's order.
struct Card<'a> {
    state: &'a State,
    watch: &'a Watch,
    instance: &'a Instance,
    fields: Vec<(&'static str, String)>,
}

impl<'a> Card<'a> {
    fn new(state: &'a State, watch: &'a Watch, instance: &'a Instance, link: LinkFacts) -> Self {
        let mut card = Self { state, watch, instance, fields: Vec::new() };
        card.add_common(link);
        match instance.kind {
            Kind::Primary => card.add_primary(),
            Kind::Replica => card.add_replica(),
            Kind::Peer => card.add_peer(),
        }
        card
    }

    fn add(&mut self, name: &'static str, value: impl ToString) {
        self.fields.push((name, value.to_string()));
    }

    fn add_age(&mut self, name: &'static str, then_ms: u64) {
        self.add(name, self.state.now_ms.saturating_sub(then_ms));
    }

    fn add_common(&mut self, link: LinkFacts) {
        let Self { watch, instance, .. } = *self;
        let (address, is_primary) = (self.state.machine.announced(&instance.address), instance.kind == Kind::Primary);
        let (stage, agreed_ms) =
            (watch.failover_stage().filter(|_| is_primary), watch.agreed_down_since_ms.filter(|_| is_primary));
        let flags = [
            ("s_down", instance.is_down()),
            ("o_down", agreed_ms.is_some()),
            (instance.kind.name(), true),
            ("disconnected", !link.is_open),
            ("master_down", instance.opinion.is_down),
            ("failover_in_progress", stage.is_some()),
            ("reconf_sent", instance.repointing == Some(Repointing::Sent)),
            ("reconf_inprog", instance.repointing == Some(Repointing::Syncing)),
            ("reconf_done", instance.repointing == Some(Repointing::Done)),
        ];
        match instance.kind {
            Kind::Primary => self.add("name", &watch.name),
            Kind::Replica => self.add("name", &address),
            Kind::Peer => self.add("name", &instance.run_id),
        }
        self.add("ip", &address.host);
        self.add("port", address.port);
        self.add("runid", &instance.run_id);
        self.add("flags", flags.iter().filter(|flag| flag.1).map(|flag| flag.0).collect::<Vec<_>>().join(","));
        self.add("link-pending-commands", link.awaited_replies);
        self.add("link-refcount", 1);
        stage.inspect(|stage| self.add("failover-state", stage));
        self.add_age("last-ping-sent", instance.silent_since_ms.unwrap_or(u64::MAX));
        self.add_age("last-ok-ping-reply", instance.answered_well_ms);
        self.add_age("last-ping-reply", instance.answered_ms);
        instance.down_since_ms.inspect(|&since_ms| self.add_age("s-down-time", since_ms));
        agreed_ms.inspect(|&since_ms| self.add_age("o-down-time", since_ms));
        self.add("down-after-milliseconds", watch.rules.down_after_ms);
        if instance.kind != Kind::Peer {
            let role = instance.report.as_ref().map(|it| if it.upstream.is_some() { "slave" } else { "master" });
            self.add_age("info-refresh", if role.is_some() { instance.reported_ms } else { u64::MAX });
            self.add("role-reported", role.unwrap_or(instance.kind.name()));
            self.add_age("role-reported-time", instance.role_since_ms);
        }
    }

    fn add_primary(&mut self) {
        let watch = self.watch;
        self.add("config-epoch", watch.config_epoch);
        self.add("num-slaves", watch.replicas.len());
        self.add("num-other-sentinels", watch.peers.len());
        self.add("quorum", watch.rules.quorum);
        self.add("failover-timeout", watch.rules.failover_timeout_ms);
        self.add("parallel-syncs", watch.rules.parallel_syncs);
        if let Some(extras) = self.state.setup.extras.get(&watch.name) {
            let scripts = [
                ("notification-script", &extras.notification_script),
                ("client-reconfig-script", &extras.reconfig_script),
            ];
            scripts.into_iter().filter(|(_, path)| !path.is_empty()).for_each(|(name, path)| self.add(name, path));
        }
        self.add("durability", if watch.has_quorum_durability() { "quorum" } else { "async" });
    }

    fn add_replica(&mut self) {
        let unknown = Upstream::default();
        let upstream = self.instance.upstream().unwrap_or(&unknown);
        self.add("master-link-down-time", upstream.unlinked_ms);
        self.add("master-link-status", if upstream.is_linked { "ok" } else { "err" });
        self.add("master-host", if upstream.address.host.is_empty() { "?" } else { &upstream.address.host });
        self.add("master-port", upstream.address.port);
        self.add("slave-priority", upstream.priority);
        self.add("slave-repl-offset", upstream.offset);
        self.add("replica-announced", u8::from(upstream.is_announced));
    }

    fn add_peer(&mut self) {
        let vote = self.instance.opinion.vote.as_ref();
        self.add_age("last-hello-message", self.instance.heard_ms);
        self.add("voted-leader", vote.map_or("?", |vote| &vote.leader));
        self.add("voted-leader-epoch", vote.map_or(0, |vote| vote.epoch));
    }
}

/// Of the primary that the next argument names, or of all if there is none.
fn send_cards(call: &mut Call, is_list: bool, choose: fn(&Instance) -> bool) -> Outcome {
    let links = call.host.sentinel_links();
    let state = &*state(call.host)?;
    let watches = match call.args.bytes() {
        Ok(name) => vec![state.watch(name)?],
        Err(_) => state.machine.watches().collect(),
    };
    let mut cards = Vec::new();
    for watch in watches {
        let link = |it: &Instance| links.get(&(watch.name.clone(), it.address.clone())).copied().unwrap_or_default();
        cards.extend(watch.instances().filter(|it| choose(it)).map(|it| Card::new(state, watch, it, link(it))));
    }
    if is_list {
        call.reply.begin_array(cards.len());
    }
    cards.into_iter().try_for_each(|card| call.reply.send_map(card.fields))
}

/// `SENTINEL MASTER name`
pub fn primary(call: &mut Call) -> Outcome {
    send_cards(call, false, |instance| instance.kind == Kind::Primary)
}

/// `SENTINEL MASTERS`
pub fn primaries(call: &mut Call) -> Outcome {
    send_cards(call, true, |instance| instance.kind == Kind::Primary)
}

/// `SENTINEL REPLICAS name`
pub fn replicas(call: &mut Call) -> Outcome {
    send_cards(call, true, |it| it.kind == Kind::Replica && it.upstream().is_none_or(|upstream| upstream.is_announced))
}

/// `SENTINEL SENTINELS name`
pub fn peers(call: &mut Call) -> Outcome {
    send_cards(call, true, |instance| instance.kind == Kind::Peer)
}

/// `SENTINEL GET-MASTER-ADDR-BY-NAME name`
pub fn address(call: &mut Call) -> Outcome {
    let state = state(call.host)?;
    match state.watch(call.args.bytes()?).map(|watch| state.machine.announced(&watch.primary.address)) {
        Ok(address) => call.reply.put_array([address.host, address.port.to_string()]),
        Err(_) => call.reply.null_array(),
    }
    Ok(())
}

/// `SENTINEL CKQUORUM name`
pub fn check_quorum(call: &mut Call) -> Outcome {
    let watch = state(call.host)?.watch(call.args.bytes()?)?;
    let usable = 1 + watch.peers.iter().filter(|peer| !peer.is_down()).count();
    let lacks = [
        (watch.rules.quorum as usize, "Not enough available Sentinels to reach the specified quorum for this master"),
        (watch.majority(), "Not enough available Sentinels to reach the majority and authorize a failover"),
    ];
    let lacks: Vec<_> = lacks.into_iter().filter(|lack| usable < lack.0).map(|lack| lack.1).collect();
    if !lacks.is_empty() {
        return Err(CommandError(format!("NOQUORUM {usable} usable Sentinels. {}", lacks.join(". ")).into()));
    }
    call.reply.send(Status(&format!("OK {usable} usable Sentinels. Quorum and failover authorization can be reached")))
}

/// `SENTINEL INFO-CACHE [name ...]`
pub fn info_cache(call: &mut Call) -> Outcome {
    let (names, state) = (call.args.rest(), state(call.host)?);
    let is_named = |watch: &&Watch| names.is_empty() || names.contains(&watch.name.as_bytes());
    let watches: Vec<_> = state.machine.watches().filter(is_named).collect();
    call.reply.begin_array(2 * watches.len());
    for watch in watches {
        call.reply.put((&watch.name[..], ArrayOf(1 + watch.replicas.len())));
        for member in watch.members() {
            let text = state.info_texts.get(&(watch.name.clone(), member.address.clone())).map(String::as_str);
            let age_ms = member.report.as_ref().map_or(0, |_| state.now_ms.saturating_sub(member.reported_ms));
            call.reply.put((ArrayOf(2), (age_ms, text)));
        }
    }
    Ok(())
}

/// `SENTINEL PENDING-SCRIPTS`
pub fn scripts(call: &mut Call) -> Outcome {
    let scripts = call.host.sentinel_scripts();
    call.reply.begin_array(scripts.len());
    for script in scripts {
        let (flag, duration) = script.process_id.map_or(("scheduled", "run-delay"), |_| ("running", "run-time"));
        call.reply.begin_map(5);
        call.reply.put("argv");
        call.reply.put_array(script.words);
        call.reply.put((("flags", flag), ("pid", script.process_id.unwrap_or(0).to_string())));
        call.reply.put(((duration, script.duration_ms.to_string()), ("retry-num", script.attempts.to_string())));
    }
    Ok(())
}

/// `ROLE`
pub fn role(call: &mut Call) -> Outcome {
    let watches = state(call.host)?.machine.watches();
    call.reply.put((ArrayOf(2), "sentinel"));
    call.reply.send_array(watches.map(|watch| &watch.name[..]))
}

/// The section of `INFO`.
pub fn describe(call: &mut Call, fields: &mut Fields) {
    let scripts = call.host.sentinel_scripts();
    let Some(State { machine, now_ms, fatal_events, .. }) = call.host.sentinel() else { return };
    let tilted_seconds = machine.tilted_since_ms().map(|since_ms| (now_ms.saturating_sub(since_ms) / 1000) as i64);
    let failures = FAILURES.iter().zip([1, 2]).filter(|((_, event), _)| fatal_events.contains(event));
    fields.add("sentinel_masters", machine.watches().len());
    fields.add("sentinel_tilt", tilted_seconds.is_some());
    fields.add("sentinel_tilt_since_seconds", tilted_seconds.unwrap_or(-1));
    fields.add("sentinel_running_scripts", scripts.iter().filter(|script| script.process_id.is_some()).count());
    fields.add("sentinel_scripts_queue_length", scripts.len());
    fields.add("sentinel_simulate_failure_flags", failures.map(|(_, bit)| bit).sum::<u32>());
    fields.add("sentinel_current_epoch", machine.epoch());
    for (index, watch) in machine.watches().enumerate() {
        let own_status = if watch.primary.is_down() { "sdown" } else { "ok" };
        let address = machine.announced(&watch.primary.address);
        let figures = [
            ("name", watch.name.as_str().into()),
            ("status", watch.agreed_down_since_ms.map_or(own_status, |_| "odown").into()),
            ("address", format!("{}:{}", address.host, address.port).into()),
            ("slaves", watch.replicas.len().into()),
            ("sentinels", (1 + watch.peers.len()).into()),
        ];
        fields.add(format!("master{index}"), InfoValue::group(figures));
    }
}
