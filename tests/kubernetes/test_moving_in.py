"""An instance that takes over from a running Valkey."""

import os

import pytest
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from instance import KEYS
from waiting import eventually
from writer import Writer

IMAGE = os.environ.get("KEELKV_VALKEY_IMAGE", "valkey/valkey:9")


class Valkey:
    def __init__(self, namespace, name):
        command = ["valkey-server", "--dir", "/data", "--requirepass", "old", "--repl-diskless-sync-delay", "0"]
        namespace.run_pod(name, [{"name": "valkey", "image": IMAGE, "command": command}])
        namespace.kubectl("expose", "pod", name, "--port=6379")
        namespace.put_secret(name, {"password": "old"})
        self.host = namespace.host(name)
        self.source = {"host": self.host, "passwordSecret": {"name": name}}
        eventually(lambda: self.client().mset(KEYS))

    def client(self, **options):
        return redis.Redis(self.host, password="old", retry=Retry(NoBackoff(), 0), decode_responses=True, **options)


def test_a_live_move_loses_no_write(namespace, declare):
    valkey = Valkey(namespace, "valkey")
    with Writer(valkey) as writer:
        instance = declare(replicas=3, tls={}, bootstrap={"fromRedis": valkey.source})
        instance.await_condition("Ready", "False", "Following")
        assert instance.status()["bootstrap"]["lagBytes"] < 1 << 20
        first = instance.server(f"{instance.name}-0")
        assert eventually(lambda: first.mget(KEYS)) == list(KEYS.values())
        assert valkey.client().info("replication")["slave0"]["port"] == 1
        with pytest.raises(redis.ReadOnlyError):
            first.set("early", 1)

        instance.replace_pods(f"{instance.name}-0")
        eventually(lambda: first.info("replication").get("master_link_status") == "up")
        instance.change(bootstrap={"fromRedis": {"cutOver": True}})
        eventually(lambda: any("NOREPLICAS" in str(error) for error in writer.errors))
        writer.instance, writer.client = instance, instance.client(socket_timeout=1, socket_connect_timeout=1)
        instance.await_keys_everywhere()
    assert writer.lost() == set()
    assert instance.status()["bootstrap"] == {"phase": "Complete", "sourceMinReplicas": 0}
    assert "min-replicas-to-write 0 there undoes that" in instance.events("SourceStopped")[0]
    assert "+replicaof" not in instance.client().acl_getuser("keelkv-operator")["commands"]

    usual = {"replica-announce-port": "0", "appendfsync": "everysec"}
    assert [it.config_get(*usual) for it in instance.members()] == [usual] * 3

    instance.replace_pods(*instance.pods("member"))
    instance.await_keys_everywhere()
    assert writer.lost() == set()
    assert valkey.client().info("replication")["connected_slaves"] == 0


def test_a_source_that_is_gone_is_cut_over_from_only_if_the_spec_says_so(namespace, declare):
    valkey = Valkey(namespace, "doomed")
    instance = declare(replicas=1, bootstrap={"fromRedis": valkey.source})
    instance.await_condition("Ready", "False", "Following")
    namespace.kubectl("delete", "pod", "doomed")
    instance.change(bootstrap={"fromRedis": {"cutOver": True}})
    instance.await_condition("Ready", "False", "SourceUnreachable")
    instance.change(bootstrap={"fromRedis": {"stopSourceWrites": False}})
    instance.await_keys_everywhere()
    assert instance.client().set("k", "v")


@pytest.mark.slow
def test_a_cutover_that_is_called_off_gives_the_source_its_writes_back(namespace, declare):
    valkey = Valkey(namespace, "kept")
    instance = declare(replicas=1, bootstrap={"fromRedis": valkey.source})
    instance.await_condition("Ready", "False", "Following")
    # It applies nothing while it is paused, so it cannot catch up.
    instance.server(f"{instance.name}-0").client_pause(600_000, all=False)
    valkey.client().set("unapplied", 1)
    instance.change(bootstrap={"fromRedis": {"cutOver": True}})
    eventually(lambda: instance.events("SourceStopped"))
    with pytest.raises(redis.ResponseError, match="NOREPLICAS"):
        valkey.client().set("refused", 1)
    instance.change(bootstrap={"fromRedis": {"cutOver": False}})
    eventually(lambda: valkey.client().set("taken", 1))
    instance.await_condition("Ready", "False", "Following")
