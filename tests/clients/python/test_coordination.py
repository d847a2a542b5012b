"""redis-py: pipelines, transactions and blocking pops."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from harness import PATIENCE_SECONDS, wait_until


def test_a_long_pipeline_is_answered_in_order(client):
    pipeline = client.pipeline(transaction=False)
    for _ in range(10_000):
        pipeline.incr("counter")
    assert pipeline.execute() == list(range(1, 10_001))


@pytest.mark.parametrize("transaction", [False, True])
def test_a_failing_command_does_not_stop_the_others(client, transaction):
    pipeline = client.pipeline(transaction).set("key", 1).lpop("key").incr("key")
    stored, error, total = pipeline.execute(raise_on_error=False)
    assert (stored, total) == (True, 2)
    assert str(error).startswith("WRONGTYPE")


def test_a_malformed_command_aborts_its_transaction(client):
    with pytest.raises(redis.ResponseError, match="wrong number of arguments"):
        client.pipeline().set("key", 1).execute_command("INCR").execute()
    assert client.get("key") is None


def test_watch_detects_a_conflict(client, connect):
    with client.pipeline() as pipeline:
        pipeline.watch("balance")
        connect().set("balance", "theirs")
        pipeline.multi()
        pipeline.set("balance", "ours")
        with pytest.raises(redis.WatchError, match="Watched variable changed"):
            pipeline.execute()
    assert client.get("balance") == "theirs"


def test_optimistic_updates_lose_nothing(client):
    def add_one(pipeline):
        total = int(pipeline.get("total") or 0)
        pipeline.multi()
        pipeline.set("total", total + 1)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: client.transaction(add_one, "total"), range(100)))
    assert client.get("total") == "100"


@pytest.mark.parametrize(
    ("pop", "push", "expected"),
    [
        (lambda client: client.blpop(["idle", "jobs"], PATIENCE_SECONDS), "RPUSH jobs a b", ["jobs", "a"]),
        (lambda client: client.blmove("jobs", "taken", PATIENCE_SECONDS, "RIGHT"), "RPUSH jobs a b", "b"),
        (lambda client: client.bzpopmin("jobs", PATIENCE_SECONDS), "ZADD jobs 2 b 1.5 a", ["jobs", "a", 1.5]),
    ],
    ids=["BLPOP", "BLMOVE", "BZPOPMIN"],
)
def test_a_push_wakes_a_blocked_pop(client, connect, pop, push, expected):
    with ThreadPoolExecutor(1) as pool:
        popped = pool.submit(pop, connect())
        wait_until(lambda: client.info("clients")["blocked_clients"] == 1)
        client.execute_command(*push.split())
        assert popped.result() == expected


def test_a_blocked_pop_times_out(client):
    assert client.brpop("jobs", timeout=0.05) is None
