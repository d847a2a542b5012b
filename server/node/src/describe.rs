//! The fields of `INFO` that only the node knows.

use keelkv_commands::{Fields, InfoValue, Section};
use keelkv_keyspace::Keyspace;

use crate::host::Node;
use crate::{allocator, backups, process, replication, storage};
use keelkv_config::Supervised;

pub fn section(node: &Node, section: Section, keyspace: &Keyspace, fields: &mut Fields) {
    match section {
        Section::Server => server(node, fields),
        Section::Clients => clients(node, fields),
        Section::Memory => memory(node, fields),
        Section::Persistence => storage::describe(node, keyspace, fields),
        Section::Backup => backups::describe(node, fields),
        Section::Stats => stats(node, fields),
        Section::Cpu => cpu(node, fields),
        Section::Debug => debug(node, fields),
        _ => {}
    }
    replication::describe(node, section, fields);
}

fn server(node: &Node, fields: &mut Fields) {
    let system = rustix::system::uname();
    let uptime_seconds = node.started_at.elapsed().as_secs();
    let supervisor = match process::supervisor(&node.config) {
        Supervised::Systemd => "systemd",
        Supervised::Upstart => "upstart",
        _ => "no",
    };
    fields
        .add("os", [system.sysname(), system.release(), system.machine()].map(|part| part.to_string_lossy()).join(" "));
    fields.add("multiplexing_api", if cfg!(target_os = "linux") { "epoll" } else { "kqueue" });
    fields.add("process_id", std::process::id());
    fields.add("process_supervised", supervisor);
    fields.add("run_id", node.run_id.as_str());
    fields.add("tcp_port", if node.config.port == 0 { node.config.tls_port } else { node.config.port });
    fields.add("uptime_in_seconds", uptime_seconds);
    fields.add("uptime_in_days", uptime_seconds / 86_400);
    fields.add("hz", node.config.hz);
    fields.add("configured_hz", node.config.hz);
    fields.add("executable", std::env::current_exe().unwrap_or_default().display().to_string());
    fields.add("config_file", node.config.file().map(|path| path.display().to_string()).unwrap_or_default());
    fields.add("io_threads_active", false);
}

fn clients(node: &Node, fields: &mut Fields) {
    let clients = || node.clients.live().map(|(_, client)| client);
    fields.add("connected_clients", node.clients.live_count().saturating_sub(node.replication.replica_count()));
    fields.add("cluster_connections", node.cluster.as_ref().map_or(0, |cluster| cluster.machine.links().count()));
    fields.add("maxclients", node.config.maxclients);
    fields.add("client_recent_max_input_buffer", clients().map(|client| client.input.bytes.len()).max().unwrap_or(0));
    fields.add("client_recent_max_output_buffer", clients().map(|client| client.unsent_bytes()).max().unwrap_or(0));
    fields.add(
        "blocked_clients",
        node.waiters.count() + node.clients.paused.len() + node.replication.waiting_client_count(),
    );
    let sessions = clients().filter_map(|client| client.conversation.as_ref()).map(|held| &held.session);
    fields.add("pubsub_clients", sessions.filter(|session| session.is_subscriber()).count());
    fields.add("total_blocking_keys_on_nokey", node.waiters.needed_key_count());
    fields.add("clients_in_timeout_table", node.waiters.count_with_deadline());
}

fn memory(node: &Node, fields: &mut Fields) {
    fields.add("mem_not_counted_for_evict", allocator::used_bytes().saturating_sub(node.data_bytes()));
    fields.add("mem_aof_buffer", node.effects.log.memory_bytes());
    fields.add("mem_container_penalty", node.guard.as_ref().map_or(0, |guard| guard.penalty_bytes));
    fields.add("mem_allocator", "jemalloc");
    fields.add("lazyfree_pending_objects", node.lazy_free.pending_keys());
    fields.add("lazyfreed_objects", node.lazy_free.freed_keys());
}

fn stats(node: &Node, fields: &mut Fields) {
    let stats = &node.stats;
    let [commands_a_second, received_a_second, sent_a_second, turns_a_second, turn_us_a_second] = stats.rates();
    fields.add("total_connections_received", stats.connections);
    fields.add("rejected_connections", stats.rejected_connections);
    fields.add("tls_handshake_failures", stats.failed_handshakes);
    fields.add("evicted_clients", stats.evicted_clients);
    fields.add("client_query_buffer_limit_disconnections", stats.input_limit_disconnections);
    fields.add("client_output_buffer_limit_disconnections", stats.output_limit_disconnections);
    fields.add("total_net_input_bytes", stats.bytes_received);
    fields.add("total_net_output_bytes", stats.bytes_sent);
    fields.add("total_reads_processed", stats.reads);
    fields.add("total_writes_processed", stats.writes);
    fields.add("instantaneous_ops_per_sec", commands_a_second as u64);
    fields.add("instantaneous_input_kbps", received_a_second / 1024.0);
    fields.add("instantaneous_output_kbps", sent_a_second / 1024.0);
    fields.add("eventloop_cycles", stats.turns);
    fields.add("eventloop_stalls", stats.stalls);
    fields.add("eventloop_duration_sum", stats.turn_time.as_micros() as u64);
    fields.add("eventloop_duration_cmd_sum", stats.command_us);
    fields.add("instantaneous_eventloop_cycles_per_sec", turns_a_second.round() as u64);
    let mean_turn_us = if turns_a_second > 0.0 { turn_us_a_second / turns_a_second } else { 0.0 };
    fields.add("instantaneous_eventloop_duration_usec", mean_turn_us.round() as u64);
    if node.cpu_at_wake.is_some() {
        fields.add("eventloop_cpu_max_usec", stats.longest_turn_cpu.as_micros() as u64);
    }
}

fn debug(Node { stats, .. }: &Node, fields: &mut Fields) {
    fields.add("eventloop_duration_aof_sum", stats.aof_time.as_micros() as u64);
    fields.add("eventloop_duration_cron_sum", stats.cron_time.as_micros() as u64);
    fields.add("eventloop_duration_max", stats.longest_turn.as_micros() as u64);
    fields.add("eventloop_cmd_per_cycle_max", stats.most_commands_a_turn);
}

fn cpu(node: &Node, fields: &mut Fields) {
    let (system_seconds, user_seconds) = process::cpu_seconds();
    // There are never children, but dashboards add their time in.
    let times = [("sys", system_seconds), ("user", user_seconds), ("sys_children", 0.0), ("user_children", 0.0)];
    times
        .into_iter()
        .for_each(|(name, seconds)| fields.add(format!("used_cpu_{name}"), InfoValue::Decimal(seconds, 6)));
    fields.add("used_active_time_main_thread", InfoValue::Decimal(node.stats.turn_time.as_secs_f64(), 6));
}
