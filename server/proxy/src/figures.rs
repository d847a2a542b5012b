//! What the proxy counts, for `INFO` and `/metrics` alike.

use std::time::Instant;

use keelkv_commands::{REDIS_VERSION, VERSION};
use keelkv_node::plumbing::{cpu_seconds, random_id, resident_memory};
use keelkv_resp::RawReply;

use crate::answering::Task;
use crate::client::ClientKey;
use crate::dispatch::{Outcome, Request, excerpt};
use crate::errand::{Errand, Route, encode};
use crate::event_loop::Proxy;

const SECTIONS: [&str; 9] =
    ["Server", "Clients", "Memory", "Persistence", "Stats", "Replication", "CPU", "Cluster", "Proxy"];

pub struct Figures {
    started_at: Instant,
    run_id: String,
    pub connections: u64,
    pub rejected_connections: u64,
    /// Those that are under way.
    pub handshakes: usize,
    pub clients_over_limits: u64,
    pub client_memory_bytes: usize,
    pub requests: u64,
    pub redirects: u64,
    pub retries: u64,
    pub abandoned: u64,
    pub unknown_outcomes: u64,
    pub links_opened: u64,
    pub links_failed: u64,
}

impl Figures {
    pub fn new(now: Instant) -> Self {
        Self {
            started_at: now,
            run_id: random_id(),
            connections: 0,
            rejected_connections: 0,
            handshakes: 0,
            clients_over_limits: 0,
            client_memory_bytes: 0,
            requests: 0,
            redirects: 0,
            retries: 0,
            abandoned: 0,
            unknown_outcomes: 0,
            links_opened: 0,
            links_failed: 0,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Figure {
    section: &'static str,
    field: &'static str,
    /// After `keelkv_proxy_`. A counter's ends in `_total`.
    pub metric: &'static str,
    pub help: &'static str,
    pub value: f64,
}

impl Proxy {
    #[rustfmt::skip]
    pub fn measure(&mut self) -> Vec<Figure> {
        let (shards, slots) = (self.layout.shards().first_slots.len(), self.layout.shards().served_slots);
        let (all, (system, user)) = (&self.figures, cpu_seconds());
        let figure = |section, field, metric, value, help| Figure { section, field, metric, help, value };
        vec![
            figure("Server", "uptime_in_seconds", "uptime_seconds", (self.now - all.started_at).as_secs() as f64, "Time since the start."),
            figure("Clients", "connected_clients", "connected_clients", self.client_count() as f64, "Clients that are connected."),
            figure("Clients", "maxclients", "max_clients", self.config.maxclients.into(), "How many may be."),
            figure("Memory", "mem_clients_normal", "client_memory_bytes", all.client_memory_bytes as f64, "What is held for clients."),
            figure("Stats", "total_connections_received", "connections_total", all.connections as f64, "Connections accepted."),
            figure("Stats", "rejected_connections", "rejected_connections_total", all.rejected_connections as f64, "Clients turned away."),
            figure("Stats", "evicted_clients", "evicted_clients_total", all.clients_over_limits as f64, "Clients closed for being over a limit."),
            figure("Stats", "total_commands_processed", "requests_total", all.requests as f64, "Requests taken from clients."),
            figure("CPU", "used_cpu_sys", "cpu_system_seconds_total", system, "CPU time in the kernel."),
            figure("CPU", "used_cpu_user", "cpu_user_seconds_total", user, "CPU time outside it."),
            figure("Proxy", "proxy_shards", "shards", shards as f64, "Primaries that have slots."),
            figure("Proxy", "proxy_slots_served", "slots_served", slots as f64, "Slots that have a primary."),
            figure("Proxy", "proxy_links", "links", self.links.len() as f64, "Connections to nodes."),
            figure("Proxy", "proxy_link_failures", "link_failures_total", all.links_failed as f64, "Connections to nodes that failed."),
            figure("Proxy", "proxy_redirects", "redirects_total", all.redirects as f64, "MOVED and ASK replies followed."),
            figure("Proxy", "proxy_retries", "retries_total", all.retries as f64, "Requests sent again."),
            figure("Proxy", "proxy_abandoned", "abandoned_total", all.abandoned as f64, "Refused requests that were given up."),
            figure("Proxy", "proxy_unknown_outcomes", "unknown_outcomes_total", all.unknown_outcomes as f64, "Writes whose reply was lost."),
        ]
    }

    /// `INFO [section ...]`. A node is asked too, which checks the user's right to it.
    pub fn info(&mut self, key: ClientKey, request: &Request) -> Outcome {
        let sections = request.words[1..].iter().take(64).map(|name| excerpt(name).to_lowercase()).collect();
        self.send_for(key, Task::Info(sections), Errand::repeatable(Route::AnyNode), &encode(&[b"INFO", b"memory"]))
    }

    pub fn describe(&mut self, key: ClientKey, wanted: &[String], node_info: RawReply) -> Vec<u8> {
        let is_wanted = |section: &&str| {
            let names = ["all", "default", "everything", section];
            wanted.is_empty() || wanted.iter().any(|name| names.iter().any(|known| known.eq_ignore_ascii_case(name)))
        };
        let (figures, node_info) = (self.measure(), String::from_utf8_lossy(node_info.text().unwrap_or_default()));
        let sections = SECTIONS.into_iter().filter(is_wanted).map(|section| {
            let figures = figures.iter().filter(|figure| figure.section == section);
            let figures = figures.map(|figure| format!("{}:{}", figure.field, figure.value));
            let lines = self.facts(section, &node_info).into_iter().chain(figures);
            lines.fold(format!("# {section}\r\n"), |text, line| text + &line + "\r\n")
        });
        let text = sections.collect::<Vec<_>>().join("\r\n");
        self.clients[key].compose(|reply| reply.verbatim(text.as_bytes()))
    }

    /// To a client the proxy is one primary that is always loaded, and job queues want to know that it evicts nothing.
    fn facts(&self, section: &str, node_info: &str) -> Vec<String> {
        match section {
            "Server" => vec![
                format!("redis_version:{REDIS_VERSION}"),
                format!("keelkv_version:{VERSION}"),
                "redis_mode:standalone".into(),
                "keelkv_mode:proxy".into(),
                format!("process_id:{}", std::process::id()),
                format!("run_id:{}", self.figures.run_id),
                format!("tcp_port:{}", self.config.port),
            ],
            "Memory" => {
                let policy = node_info.lines().filter(|line| line.starts_with("maxmemory_policy:")).map(String::from);
                policy
                    .chain(resident_memory().map(|memory| format!("used_memory_rss:{}", memory.total_bytes)))
                    .collect()
            }
            "Persistence" => vec!["loading:0".into()],
            "Replication" => vec!["role:master".into()],
            "Cluster" => vec!["cluster_enabled:0".into()],
            _ => Vec::new(),
        }
    }
}
