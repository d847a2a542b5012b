import functools

import pytest
from redis import ConnectionError, ResponseError
from redis.backoff import NoBackoff
from redis.retry import Retry
from redis.sentinel import Sentinel

from harness import HOST, PATIENCE_SECONDS, wait_until


def add(client, number):
    """redis-py's own retries go back to the same address. Only a new call asks Sentinel again."""
    try:
        client.sadd("numbers", number)
    except (ConnectionError, ResponseError):
        return False
    return True


@pytest.mark.parametrize("upset", ["kill", "switchover"])
def test_one_client_writes_through_a_failover_and_loses_nothing(start, tmp_path, upset):
    primary, kill_primary = start("--durability", "quorum")
    for _ in range(2):
        start("--replicaof", HOST, str(primary.port))
    with primary.connect() as direct:
        wait_until(lambda: direct.info("replication")["quorum_state"] == "leading")
    orders = tmp_path / "sentinel.conf"
    orders.write_text(f"sentinel monitor main {HOST} {primary.port} 1\nsentinel down-after-milliseconds main 1000\n")
    watcher, _ = start(orders, "--sentinel")
    sentinel = Sentinel([(HOST, watcher.port)], socket_timeout=PATIENCE_SECONDS)
    control = sentinel.sentinels[0]
    control.execute_command("SENTINEL DEBUG", "tilt-period", 100)
    wait_until(lambda: [each["master-link-status"] for each in control.sentinel_slaves("main")] == ["ok", "ok"])

    with sentinel.master_for("main", retry=Retry(NoBackoff(), 0)) as client:
        for number in range(200):
            if number == 100 and upset == "kill":
                kill_primary()
            elif number == 100:
                control.sentinel_failover("main")
                wait_until(lambda: control.sentinel_master("main")["port"] != primary.port)
            wait_until(functools.partial(add, client, number))
        assert client.scard("numbers") == 200
        assert client.info("server")["tcp_port"] != primary.port
