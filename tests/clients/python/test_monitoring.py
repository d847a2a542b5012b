"""Prometheus, promtool and redis_exporter. They are found on PATH, under Debian's names."""

import contextlib
import json
import subprocess
import urllib.parse
import urllib.request
from dataclasses import dataclass

import pytest
import redis
from prometheus_client.parser import text_string_to_metric_families

from harness import HOST, PATIENCE_SECONDS, Server, free_port, serve, wait_until

# The exporter's account of itself, and one directive that INFO does not have.
NOT_FROM_INFO = ("redis_exporter_", "redis_target_", "redis_last_key_groups_", "redis_config_io_threads")
# The exporter takes a database's fourth figure for a count of cached keys, whatever its name is.
MISREAD = "redis_db_keys_cached"
# Time, memory and the exporter's own requests move these between one scrape and the next.
UNSETTLED = (
    *("redis_allocator_", "redis_mem_", "redis_memory_used_", "redis_cpu_", "redis_net_", "redis_client_recent_"),
    *("redis_total_reads_", "redis_total_writes_", "redis_connected_clients", "redis_connections_received_"),
    *("redis_commands_processed_", "redis_uptime_", "redis_start_time_", "redis_db_avg_ttl_"),
)
EXPORTERS_COMMANDS = ("client|", "config|", "info", "latency|", "slowlog|")


@dataclass(frozen=True)
class Monitored:
    server: Server
    admin_address: str

    def scrape(self) -> str:
        return fetch(f"http://{self.admin_address}/metrics")


@pytest.fixture(scope="module")
def monitored(tmp_path_factory):
    port = free_port()
    flags = ["--admin-port", str(port), "--appendonly", "yes", "--appendfsync", "always", "--maxmemory", "1gb"]
    with serve(tmp_path_factory.mktemp("monitored"), *flags, "--enable-debug-command", "yes") as server:
        with server.connect() as client:
            use(client)
        yield Monitored(server, f"{HOST}:{port}")


def use(client):
    client.config_set("slowlog-log-slower-than", 200_000, "latency-monitor-threshold", 200)
    client.set("lasting", 1)
    client.set("passing", 1, ex=3600)
    client.mget("lasting", "absent")
    client.execute_command("DEBUG", "SLEEP", 0.25)
    with pytest.raises(redis.ResponseError):
        client.lpush("lasting", 1)
    with pytest.raises(redis.ResponseError):
        client.eval("return redis.error_reply(ARGV[1])", 0, "OWN code")
    client.save()


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=PATIENCE_SECONDS) as response:
        return response.read().decode()


@contextlib.contextmanager
def run_service(program, *flags, ready_path):
    address = f"{HOST}:{free_port()}"

    def is_ready():
        assert process.poll() is None, f"{program} exited"
        with contextlib.suppress(OSError):
            return fetch(f"http://{address}{ready_path}")

    with subprocess.Popen([program, f"--web.listen-address={address}", *flags]) as process:
        try:
            wait_until(is_ready)
            yield f"http://{address}"
        finally:
            process.kill()


def samples(page):
    """Each series's type and value, by its name and labels."""
    lines = [line.split(" ", 3) for line in page.splitlines() if line.startswith("# TYPE")]
    types = {name: kind for _, _, name, kind in lines}
    # With its type in sight, the parser would add _total to a counter that lacks it.
    bare = "\n".join(line for line in page.splitlines() if not line.startswith("#"))
    found = [sample for family in text_string_to_metric_families(bare) for sample in family.samples]
    return {(each.name, frozenset(each.labels.items())): (types.get(each.name), each.value) for each in found}


def exported(server):
    flags = [f"--redis.addr={server.url}", "--include-system-metrics"]
    with run_service("prometheus-redis-exporter", *flags, ready_path="/health") as url:
        found = samples(fetch(f"{url}/metrics"))
    return {
        (name, labels): sample
        for (name, labels), sample in found.items()
        if name.startswith("redis_") and not name.startswith(NOT_FROM_INFO) and name != MISREAD
    }


def test_the_exporters_series_are_all_there(monitored):
    theirs, ours = exported(monitored.server), samples(monitored.scrape())

    compared = 0
    for (name, labels), (kind, value) in theirs.items():
        own_kind, own_value = ours[name, labels]
        assert own_kind == kind, name
        if not name.startswith(UNSETTLED) and not dict(labels).get("cmd", "").startswith(EXPORTERS_COMMANDS):
            assert own_value == pytest.approx(value, rel=1e-12), (name, labels)
            compared += 1
    assert compared > 100
    start_time = ("redis_start_time_seconds", frozenset())
    assert ours[start_time][1] == pytest.approx(theirs[start_time][1], abs=5)


def test_they_are_there_for_both_ends_of_replication(tmp_path_factory):
    ports = [free_port(), free_port()]
    flags = [["--admin-port", str(port), "--repl-diskless-sync-delay", "0"] for port in ports]
    with (
        serve(tmp_path_factory.mktemp("primary"), *flags[0]) as primary,
        serve(tmp_path_factory.mktemp("replica"), *flags[1], "--replicaof", HOST, str(primary.port)) as replica,
        primary.connect() as client,
    ):
        wait_until(lambda: client.info().get("slave0", {}).get("state") == "online")
        for server, port in zip([primary, replica], ports, strict=True):
            theirs, ours = exported(server), samples(Monitored(server, f"{HOST}:{port}").scrape())
            assert {"redis_connected_slave_lag_seconds", "redis_master_link_up"} & {name for name, _ in theirs}
            assert [series for series, (kind, _) in theirs.items() if ours.get(series, [None])[0] != kind] == []


def test_they_are_there_for_a_cluster(start):
    port, flags = free_port(), ["--cluster-enabled", "yes"]
    (server, _), (other, _) = start(*flags, "--admin-port", str(port)), start(*flags)
    with server.connect() as client:
        client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16_383)
        client.execute_command("CLUSTER", "MEET", HOST, other.port)
        wait_until(lambda: b"pong_received" in client.execute_command("CLUSTER", "INFO"))
    theirs, ours = exported(server), samples(Monitored(server, f"{HOST}:{port}").scrape())
    assert {"redis_cluster_state", "redis_cluster_messages_sent_total"} <= {name for name, _ in theirs}
    assert [series for series, (kind, _) in theirs.items() if ours.get(series, [None])[0] != kind] == []


def test_promtool_faults_only_the_exporters_own_names(monitored):
    result = subprocess.run(["promtool", "check", "metrics"], input=monitored.scrape(), capture_output=True, text=True)
    only_advice = 3
    assert result.returncode == only_advice, result.stderr
    assert [line for line in result.stderr.splitlines() if not line.startswith("redis_")] == []


def test_prometheus_scrapes_it_and_answers_queries(monitored, tmp_path):
    job = {"job_name": "keelkv", "scrape_interval": "1s", "static_configs": [{"targets": [monitored.admin_address]}]}
    (tmp_path / "config").write_text(json.dumps({"scrape_configs": [job]}))
    flags = [f"--config.file={tmp_path}/config", f"--storage.tsdb.path={tmp_path}/data"]
    with run_service("prometheus", *flags, ready_path="/-/ready") as url:

        def query(expression):
            answer = json.loads(fetch(f"{url}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"))
            return [float(series["value"][1]) for series in answer["data"]["result"]]

        wait_until(lambda: query("rate(redis_commands_processed_total[1m])"))
        assert query("up * redis_up") == [1]
        assert query("sum(redis_db_keys)") == [2]
        assert query("changes(redis_start_time_seconds[1m])") == [0]
        assert 0 < query("redis_memory_used_bytes / redis_memory_max_bytes")[0] < 1
        assert query('histogram_quantile(0.99, keelkv_command_duration_seconds_bucket{cmd="debug"})')[0] > 0.2
        assert query('histogram_quantile(0.99, redis_commands_latencies_usec_bucket{cmd="debug"})')[0] > 200_000
