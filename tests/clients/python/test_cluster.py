"""redis-py's cluster client goes on writing through failovers and reshardings."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from redis.backoff import ConstantBackoff
from redis.cluster import RedisCluster
from redis.retry import Retry

from harness import HOST, PATIENCE_SECONDS, wait_until

RANGES = [(0, 5460), (5461, 10922), (10923, 16383)]
# One tag is in each range, and the first is in SLOT.
KEYS = [f"{{{tag}}}:{number}" for tag in "bca" for number in range(4)]
SLOT = 3300


class Node:
    def __init__(self, server, kill):
        self.port, self.kill, self.client = server.port, kill, server.connect(decode_responses=True, protocol=2)
        self.id = self.cluster("MYID")

    def cluster(self, *words):
        """As two words, which redis-py gives the plain reply to."""
        return self.client.execute_command("CLUSTER", *words)

    def owners(self):
        """The ids of each range's primary and replicas, by the range's ends."""
        return {(first, last): [node[2] for node in nodes] for first, last, *nodes in self.cluster("SLOTS")}

    def errors(self, code):
        return self.client.info("errorstats").get(f"errorstat_{code}", {"count": 0})["count"]


@pytest.fixture
def form(start):
    """Starts three primaries, and then a replica of the first."""

    def form_cluster(timeout_ms=60_000):
        flags = ["--cluster-enabled", "yes", "--cluster-node-timeout", str(timeout_ms), "--save", ""]
        nodes = [Node(*start(*flags, "--repl-diskless-sync-delay", "0")) for _ in range(4)]
        for place, node in enumerate(nodes):
            node.cluster("SET-CONFIG-EPOCH", place + 1)
        for node, slots in zip(nodes, RANGES, strict=False):
            node.cluster("ADDSLOTSRANGE", *slots)
        for place, node in enumerate(nodes):
            for earlier in nodes[:place]:
                node.cluster("MEET", HOST, earlier.port)
        wait_until(lambda: len(nodes[3].owners()) == len(RANGES))
        nodes[3].cluster("REPLICATE", nodes[0].id)
        # A replica is listed once it has had a write.
        wait_until(lambda: all("cluster_state:ok" in node.cluster("INFO") for node in nodes))
        wait_until(lambda: nodes[0].client.set("{b}:first", 1) and nodes[0].client.wait(1, 100))
        wait_until(lambda: all(len(node.owners()[RANGES[0]]) == 2 for node in nodes))
        return nodes

    return form_cluster


class Writer:
    """Appends 0, 1, 2... to the keys in turn."""

    def __init__(self, client, pool):
        self.client, self.acknowledged, self.has_ended = client, 0, threading.Event()
        self.work = pool.submit(self.write)

    def write(self):
        while not self.has_ended.is_set():
            self.client.rpush(KEYS[self.acknowledged % len(KEYS)], self.acknowledged)
            self.acknowledged += 1

    def go_round(self):
        """Waits until each key has been written again, and raises any error that the client has."""
        goal = self.acknowledged + 2 * len(KEYS)
        wait_until(lambda: self.work.result() if self.work.done() else self.acknowledged >= goal)

    def finish(self):
        """Gives the numbers that the cluster holds."""
        self.go_round()
        self.has_ended.set()
        self.work.result()
        return sorted(int(number) for key in KEYS for number in self.client.lrange(key, 0, -1))


@contextlib.contextmanager
def writing(seed, **options):
    with (
        RedisCluster(HOST, seed.port, socket_timeout=PATIENCE_SECONDS, **options) as client,
        ThreadPoolExecutor() as pool,
    ):
        writer = Writer(client, pool)
        try:
            writer.go_round()
            yield writer
        finally:
            writer.has_ended.set()


def test_a_planned_failover_loses_and_repeats_nothing(form, protocol):
    primary, seed, _, replica = form()
    with writing(seed, protocol=protocol) as writer:
        replica.cluster("FAILOVER")
        wait_until(lambda: primary.owners()[RANGES[0]][0] == replica.id)
        assert writer.finish() == list(range(writer.acknowledged))
        assert writer.client.get_node_from_key(KEYS[0]).port == replica.port


def test_a_killed_primary_loses_only_what_its_replica_lacked(form):
    primary, seed, _, replica = form(timeout_ms=3000)
    with writing(seed, retry=Retry(ConstantBackoff(0.1), 10 * PATIENCE_SECONDS)) as writer:
        copied = writer.acknowledged
        assert primary.client.set("{b}:mark", 1)
        assert primary.client.wait(1, 0) == 1
        primary.kill()
        # The answer to one more may be on its way.
        in_doubt = range(copied, writer.acknowledged + 1)
        held = writer.finish()
        assert set(range(writer.acknowledged)) - set(held) <= set(in_doubt)
        assert writer.client.get_node_from_key(KEYS[0]).port == replica.port


def test_an_atomic_move_shows_the_client_only_moved(form, protocol):
    source, target, seed, _ = form()
    source.client.mset({f"{{b}}:ballast:{number}": "x" * 100 for number in range(10_000)})
    with writing(seed, protocol=protocol) as writer:
        source.cluster("MIGRATESLOTS", "SLOTSRANGE", 0, SLOT, "NODE", target.id)
        wait_until(lambda: source.owners().get((0, SLOT)) == [target.id])
        assert writer.finish() == list(range(writer.acknowledged))
        assert writer.client.get("{b}:ballast:9999") == b"x" * 100
    assert [source.errors(code) > 0 for code in ["MOVED", "ASK", "TRYAGAIN"]] == [True, False, False]


def test_a_move_key_by_key_is_followed_by_asking(form, protocol):
    source, target, seed, _ = form()
    with writing(seed, protocol=protocol) as writer:
        target.cluster("SETSLOT", SLOT, "IMPORTING", source.id)
        source.cluster("SETSLOT", SLOT, "MIGRATING", target.id)
        while keys := source.cluster("GETKEYSINSLOT", SLOT, 1):
            source.client.migrate(HOST, target.port, keys, 0, 1000 * PATIENCE_SECONDS)
            writer.go_round()
        for node in [target, source]:
            node.cluster("SETSLOT", SLOT, "NODE", target.id)
        assert writer.finish() == list(range(writer.acknowledged))
        assert writer.client.get_node_from_key(KEYS[0]).port == target.port
    assert source.errors("ASK") > 0
