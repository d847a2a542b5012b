"""Instances with shards, through their proxies."""

from contextlib import contextmanager

import pytest
import redis

import nodes
from instance import CACHE, KEYS, SMALL, manifest
from sharded import SHARDED, KeyWriter, Sharded
from store import Backup, Store, await_shipped, time_on
from waiting import eventually, throughout

THIRDS, QUARTERS = [5462, 5461, 5461], [4096] * 4
LIBRARY = "#!lua name=reading\nredis.register_function('read', function(keys) return redis.call('GET', keys[1]) end)"


@pytest.fixture(scope="module")
def shared(namespace, operator):
    """Each test leaves it with three shards."""
    namespace.apply(manifest("shared", SMALL | SHARDED))
    return Sharded(namespace, "shared").await_ready().fill()


@pytest.fixture
def declare_sharded(declare, namespace):
    return lambda **spec: Sharded(namespace, declare(**SHARDED | spec).name)


@contextmanager
def held_snapshots(member):
    """No move from it can end."""
    member.config_set("rdb-key-save-delay", 2_000_000_000)
    try:
        yield
    finally:
        eventually(lambda: member.config_set("rdb-key-save-delay", 0))


def await_move_from(instance, shard):
    eventually(lambda: instance.status()["shards"][shard].get("moving"))


def kill_operator(namespace):
    namespace.kubectl("delete", "pods", "--selector=app.kubernetes.io/name=keelkv-operator")


def test_growing_and_shrinking_under_writes_with_the_operator_killed_in_the_middle(shared, namespace):
    lives = shared.lives()
    assert shared.slots() == THIRDS
    shared.client().function_load(LIBRARY)
    with KeyWriter(shared) as writer:
        for count, source, slots in [(4, 1, QUARTERS), (3, 3, THIRDS)]:
            with held_snapshots(shared.server(shared.primaries()[source])):
                shared.change(shards=count)
                await_move_from(shared, source)
                assert "slots have yet to move" in shared.await_condition("Ready", "False", "Resharding")
                assert shared.status()["slotsToMove"] > 0
                kill_operator(namespace)
            shared.await_ready().await_agreement()
            assert (shared.slots(), shared.status()["slotsToMove"]) == (slots, 0)
            proxy = shared.client()
            assert all(proxy.fcall("read", 1, key) == KEYS[key] for key in list(KEYS)[:100])
    assert (writer.errors, writer.lost()) == ([], set())
    shared.await_keys_everywhere()
    assert shared.client().dbsize() == len(KEYS) + len(writer.acknowledged)
    assert shared.lives() == lives
    assert namespace.get("pvc", "data-shared-shard3-0")


def test_it_forms_again_when_every_pod_has_a_new_address(shared, operator):
    def addresses():
        return {name: pod["status"].get("podIP") for name, pod in shared.pods("member").items()}

    before, size = addresses(), shared.client().dbsize()
    # The members do it by themselves.
    operator.scale(0)
    try:
        shared.replace_pods(*before)
        shared.await_agreement()
    finally:
        operator.scale(2)
    assert all(address != before[name] for name, address in addresses().items())
    shared.await_keys_everywhere()
    assert shared.client().dbsize() == size


@pytest.mark.usefixtures("_faults")
def test_a_move_whose_source_is_killed_is_made_again(declare_sharded):
    instance = declare_sharded().await_ready().fill()
    source = instance.primaries()[2]
    with held_snapshots(instance.server(source)):
        instance.change(shards=4)
        await_move_from(instance, 2)
        nodes.kill(instance.pod(source))
        eventually(lambda: instance.lives()[source][1] == [1])
    eventually(lambda: instance.slots() == QUARTERS)
    instance.await_keys_everywhere().await_agreement()
    assert instance.client().dbsize() == len(KEYS)


@pytest.mark.slow
def test_an_upgrade_with_tls_and_live_changes(declare_sharded, namespace, next_image):
    instance = declare_sharded(tls={}, networkPolicy={}).await_ready().fill()
    with pytest.raises(redis.RedisError):
        instance.client(ssl=False).ping()
    lives = instance.lives()
    namespace.put_secret("app", {"password": "secret"})
    users = [{"name": "app", "rules": "~key:* +@read +@connection", "passwordSecret": {"name": "app"}}]
    instance.change(config={"hz": 20}, users=users)
    instance.await_ready()
    assert {member.config_get("hz")["hz"] for member in instance.members()} == {"20"}
    assert instance.client(username="app", password="secret").mget(KEYS) == list(KEYS.values())
    assert instance.lives() == lives

    with KeyWriter(instance) as writer:
        instance.change(image=next_image)
        instance.await_condition("Ready", seconds=900)
        eventually(lambda: {it["spec"]["containers"][0]["image"] for it in instance.pods().values()} == {next_image})
    assert (writer.errors, writer.lost()) == ([], set())
    assert len(instance.events("Restarting")) == 6

    proxies = instance.pods("proxy").keys()
    namespace.delete("secret", f"{instance.name}-internal")
    eventually(lambda: not proxies & instance.pods("proxy").keys())
    instance.change(shards=4)
    instance.await_keys_everywhere().await_agreement()


@pytest.mark.slow
def test_members_and_a_shard_come_back_from_their_volumes(declare_sharded):
    instance = declare_sharded(shards=4).await_ready().fill()
    instance.change(shards=3, replicas=1)
    instance.await_keys_everywhere().await_agreement()
    instance.change(shards=4, replicas=2)
    instance.await_keys_everywhere().await_agreement()
    assert instance.slots() == QUARTERS


@pytest.mark.slow
def test_a_drain_that_would_not_fit_is_refused_until_there_is_room(declare_sharded):
    instance = declare_sharded(shards=4, replicas=1, config={"maxmemory": "24mb"}).await_ready().fill()
    client, ballast = instance.client(), [f"ballast:{number}" for number in range(4000)]
    for key in ballast:
        client.set(key, "x" * 16_000)
    instance.change(shards=3)
    assert "would not fit in 3 shards" in instance.await_condition("Ready", "False", "WouldNotFit")
    throughout(3, lambda: instance.slots() == QUARTERS)
    instance.await_condition("Available")
    client.delete(*ballast)
    instance.await_keys_everywhere()
    assert instance.slots() == THIRDS


@pytest.mark.slow
def test_a_caches_new_pods_join_as_new_nodes_and_cluster_clients_need_no_proxy(declare_sharded, namespace):
    instance = declare_sharded(**CACHE).await_ready().fill()
    instance.replace_pods(instance.primaries()[0])
    eventually(lambda: instance.events("NodeForgotten"))
    instance.await_keys_everywhere().await_agreement()

    kept = instance.client().dbsize() - instance.server(instance.primaries()[1]).dbsize()
    instance.replace_pods(f"{instance.name}-shard1-0", f"{instance.name}-shard1-1")
    eventually(lambda: instance.events("ShardLost"))
    instance.await_ready().await_agreement()
    assert (instance.slots(), instance.client().dbsize()) == (THIRDS, kept)

    instance.fill().change(proxy=None)
    instance.await_condition("Ready")
    eventually(lambda: not instance.pods("proxy"))
    client = redis.RedisCluster(namespace.host(instance.name), 6379, decode_responses=True, **instance.credentials)
    assert client.mget_nonatomic(list(KEYS)) == list(KEYS.values())


@pytest.mark.slow
def test_every_shard_is_backed_up_and_a_restore_needs_them_all(declare_sharded, namespace):
    store = Store(namespace)
    source = declare_sharded(replicas=1, backup=store.spec(continuous=True)).await_ready().fill()
    source.change(shards=4)
    status = Backup(namespace, "whole", source.name).await_state("Complete")
    assert (status["keys"], [shard["slots"] for shard in status["shards"]]) == (len(KEYS), QUARTERS)
    source.await_ready().await_condition("BackedUp")
    later = {f"later:{number}": "1" for number in range(100)}
    source.client().mset(later)
    moment = time_on(source.members()[0])
    for member in source.members():
        member.flushall()
        await_shipped(member)

    restored = declare_sharded(bootstrap={"fromBackup": {"name": "whole", "pointInTime": moment.isoformat()}})
    assert "with 4096 slots that these lack" in restored.await_condition("Ready", "False", "RestoreFailing")
    restored.change(shards=4)
    restored.await_keys_everywhere().await_agreement()
    assert restored.client().dbsize() == len(KEYS) + len(later)
    namespace.delete("keelkv", restored.name)

    named = declare_sharded(shards=5, replicas=1, bootstrap={"fromBackup": {"name": "whole"}})
    assert f"{named.name}-shard4-0 has ended" in named.await_condition("Ready", "False", "RestoreFailing")
    named.change(shards=4)
    assert named.await_keys_everywhere().client().dbsize() == len(KEYS)
