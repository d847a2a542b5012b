"""Requests that schemathesis makes from the admin API's own spec, and whether the responses keep to it."""

import functools

import hypothesis
import pytest
import schemathesis
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from harness import HOST, free_port, serve, wait_until

PASSWORD = "secret"
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
    checks.ignored_auth,
]
# The only ones that a patch may name. None moves a port, an address or a file, or changes who may connect.
HARMLESS_DIRECTIVES = ["maxmemory-policy", "latency-tracking", "slowlog-max-len", "notify-keyspace-events", "hz"]
WRITES = [
    ("SET", "string", "text", "EX", 10_000),
    ("SET", b"\xff", b"\xfe"),
    ("SET", "long" * 1000, ""),
    ("RPUSH", "list", "a", b"\xff", "x" * 20_000),
    ("SADD", "set", "a", 1),
    ("HSET", "hash", "field", b"\xff"),
    ("ZADD", "zset", "inf", "a", 1.5, "b"),
    ("XADD", "stream", "*", "field", "value"),
    ("XGROUP", "CREATE", "empty-stream", "group", "$", "MKSTREAM"),
    ("BF.ADD", "bloom", "a"),
]
KEYS = ["string", "%FF", "list", "set", "hash", "zset", "stream", "empty-stream", "bloom"]


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    port = free_port()
    flags = ["--admin-port", str(port), "--requirepass", PASSWORD, "--slowlog-log-slower-than", "0"]
    with serve(tmp_path_factory.mktemp("admin"), *flags) as server, server.connect(password=PASSWORD) as client:
        for write in WRITES:
            client.execute_command(*write)
        yield schemathesis.openapi.from_url(f"http://{HOST}:{port}/openapi.json")


def validate(case):
    return case.call_and_validate(auth=("default", PASSWORD), checks=CHECKS)


@pytest.mark.parametrize("mode", schemathesis.GenerationMode)
def test_generated_requests(spec, mode):
    operations = [result.ok() for result in spec.get_all_operations()]
    assert len(operations) >= 18
    for operation in operations:
        if mode.is_positive or operation.query or operation.body:
            try_operation(operation, mode)


def try_operation(operation, mode):
    @hypothesis.given(operation.as_strategy(generation_mode=mode))
    @hypothesis.settings(
        max_examples=60, derandomize=True, database=None, deadline=None, suppress_health_check=hypothesis.HealthCheck
    )
    def run(case):
        if operation.path == "/v1/config" and isinstance(case.body, dict):
            case.body = dict(zip(HARMLESS_DIRECTIVES, case.body.values(), strict=False))
        validate(case)

    run()


def test_a_clusters_answer(start):
    port, flags = free_port(), ["--cluster-enabled", "yes"]
    (source, _), (target, _) = start(*flags, "--admin-port", str(port)), start(*flags)
    with source.connect() as client, target.connect() as other:
        cluster, target_id = functools.partial(client.execute_command, "CLUSTER"), other.cluster("MYID")
        cluster("ADDSLOTSRANGE", 0, 16_383)
        cluster("MEET", HOST, target.port)
        wait_until(lambda: target_id in cluster("NODES"))
        cluster("SETSLOT", 0, "MIGRATING", target_id)
        cluster("MIGRATESLOTS", "SLOTSRANGE", 1, 9, "NODE", target_id)
    case = schemathesis.openapi.from_url(f"http://{HOST}:{port}/openapi.json")["/v1/cluster"]["GET"].Case()
    answer = case.call_and_validate(checks=[checks.response_schema_conformance]).json()
    assert (len(answer["moves"]), len(answer["open_slots"])) == (1, 1)


@pytest.mark.parametrize("key", KEYS)
def test_a_value_of_each_type(spec, key):
    """Generated names seldom hit a key."""
    assert validate(spec["/v1/keys/{key}"]["GET"].Case(path_parameters={"key": key})).status_code == 200
