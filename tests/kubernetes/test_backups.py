"""Backups to an S3 server, and new instances from them."""

from datetime import datetime

import pytest

from instance import CACHE, KEYS, SMALL, Instance, manifest
from namespace import name_of
from store import KEYS as STORE_KEYS
from store import Backup, Store, await_shipped, time_on
from waiting import eventually, throughout


@pytest.fixture(scope="module")
def store(namespace):
    return Store(namespace)


@pytest.fixture(scope="module")
def source(namespace, operator, store):
    backup = store.spec(continuous=True, schedule="0 3 1 1 *", timeZone="Asia/Tokyo", retention={"age": "7d"})
    namespace.apply(manifest("source", SMALL | {"replicas": 3, "backup": backup}))
    return Instance(namespace, "source").await_ready().fill()


def scheduled(instance):
    return instance.namespace.list("keelkvbackups", instance.selector)


def contents(client):
    keys = client.keys()
    return dict(zip(keys, client.mget(keys), strict=True))


def test_a_schedule_makes_its_first_backup_at_once_and_the_status_shows_the_window(source, namespace):
    (first,) = eventually(lambda: scheduled(source))
    status = Backup(namespace, name_of(first)).await_state("Complete")
    assert name_of(first).endswith("1231-1800")
    source.await_condition("BackedUp")
    backup = eventually(lambda: (found := source.status()["backup"]).get("restorableTo") and found)
    assert backup["url"] == status["url"]
    assert backup["url"].startswith("s3://bucket/kept/source-")
    assert backup["restorableFrom"] <= backup["restorableTo"]
    assert datetime.fromisoformat(backup["lastBackupAt"]) <= time_on(source.client())
    assert STORE_KEYS["AWS_SECRET_ACCESS_KEY"] not in str(source.client().config_get("backup-*"))


def test_a_backup_comes_from_a_replica_and_once_though_the_operator_restarts(source, namespace, operator, store):
    members = source.members()
    for member in members:
        member.config_set("rdb-key-save-delay", 2_000_000_000)
    taken_before = sum(member.info("backup")["backups_completed"] for member in members)
    backup = Backup(namespace, "held", source.name)
    assert backup.await_state("Running", "has sent")["member"] in source.replicas()
    namespace.kubectl("delete", "pods", "--selector=app.kubernetes.io/name=keelkv-operator")
    for member in members:
        member.config_set("rdb-key-save-delay", 0)

    status = backup.await_state("Complete")
    namespace.kubectl("wait", "--for=condition=Complete", "keelkvbackup/held")
    assert (status["keys"], status["size"]) == (len(KEYS), int(store.shell(f"wc -c <{store.path(status['location'])}")))
    assert sum(member.info("backup")["backups_completed"] for member in members) == taken_before + 1
    assert len(scheduled(source)) == 1


def test_a_flush_after_a_failover_is_undone_in_a_new_instance_and_only_once(source, namespace, declare):
    Backup(namespace, "before", source.name).await_state("Complete")
    old, client = source.primary(), source.client()
    client.set("before-failover", 1)
    client.wait(2, 0)
    namespace.kubectl("delete", "pod", old, "--grace-period=0", "--force")
    source.await_primary_other_than(old)
    client = source.await_ready().client()
    client.set("after-failover", 2)
    expected, moment = contents(client), time_on(client)
    client.flushall()
    await_shipped(client)
    assert client.info("backup")["backup_log_gaps"] == 0
    source.fill()

    bootstrap = {"fromBackup": {"name": "before", "pointInTime": moment.isoformat()}}
    restored = declare(replicas=3, durability="quorum", bootstrap=bootstrap).await_ready()
    assert [contents(member) for member in restored.members()] == [expected] * 3
    assert restored.status()["bootstrap"]["phase"] == "Complete"
    assert datetime.fromisoformat(restored.status()["bootstrap"]["restoredTime"]) == moment
    assert restored.client().config_get("appendonly", "durability") == {"appendonly": "yes", "durability": "quorum"}

    restored.client().set("after-failover", "newer")
    namespace.delete("keelkvbackup", "before")
    restored.replace_pods(*restored.pods("member"))
    assert restored.await_ready().client().mget("before-failover", "after-failover") == ["1", "newer"]


def test_a_cache_restored_by_url_is_not_restored_again_when_it_restarts(source, namespace, store, declare):
    await_shipped(source.client())
    bootstrap = {"fromBackup": store.spec(url=source.status()["backup"]["url"])}
    restored = declare(replicas=1, bootstrap=bootstrap, **CACHE).await_ready()
    assert restored.client().mget(KEYS) == list(KEYS.values())
    restored.replace_pods(f"{restored.name}-0")
    assert eventually(lambda: [restored.client().dbsize()]) == [0]


def test_a_restore_that_cannot_be_done_says_why_and_serves_nothing(source, namespace, store, declare):
    status = Backup(namespace, "damaged", source.name).await_state("Complete")
    store.shell(f"printf X | dd of={store.path(status['location'])} bs=1 seek=500 conv=notrunc")
    damaged = declare(replicas=3, bootstrap={"fromBackup": {"name": "damaged"}})
    early = declare(replicas=3, bootstrap={"fromBackup": {"name": "damaged", "pointInTime": "2020-01-01T00:00:00Z"}})
    absent = declare(replicas=3, bootstrap={"fromBackup": {"name": "absent"}})

    assert "there is no complete KeelKVBackup" in absent.await_condition("Accepted", "False")
    assert f"{status['location']} is damaged" in damaged.await_condition("Available", "False", "RestoreFailing")
    assert "is outside the window. The window is 20" in early.await_condition("Ready", "False", "RestoreFailing")
    assert [list(it.pods()) for it in (damaged, early, absent)] == [[f"{damaged.name}-0"], [f"{early.name}-0"], []]


def test_nothing_is_restored_over_an_instance_or_the_volumes_that_it_has_left(
    source, namespace, store, create, declare
):
    bootstrap = {"fromBackup": store.spec(url=source.status()["backup"]["url"])}
    existing = create(replicas=1)
    existing.client().set("own", 1)
    existing.change(bootstrap=bootstrap)
    eventually(lambda: existing.events("BootstrapSkipped"))
    assert existing.await_ready().client().get("own") == "1"

    namespace.kubectl("delete", "keelkv", existing.name)
    again = declare(existing.name, replicas=1, bootstrap=bootstrap)
    assert "has left volumes" in again.await_condition("Accepted", "False")


def test_wrong_keys_show_and_are_mended_with_no_restart(namespace, store, create):
    namespace.put_secret("other-keys", STORE_KEYS | {"AWS_SECRET_ACCESS_KEY": "wrong"})
    instance = create(replicas=1)
    lives, backup = instance.lives(), Backup(namespace, "patient", instance.name)
    backup.await_state("Pending", "has no spec.backup")
    instance.change(backup=store.spec(credentialsSecret="other-keys"))
    assert "refuses the credentials" in instance.await_condition("BackedUp", "False", "StoreFailing")
    backup.await_state("Retrying", "refuses the credentials")
    namespace.put_secret("other-keys", {name: f"{value}\n" for name, value in STORE_KEYS.items()})
    assert backup.await_state("Complete")["member"] == f"{instance.name}-0"
    instance.await_condition("BackedUp")

    assert instance.events("StoreFailing")

    instance.change(backup={"retention": {"count": 1}})
    eventually(lambda: instance.client().config_get("backup-keep-count") == {"backup-keep-count": "1"})
    Backup(namespace, "later", instance.name).await_state("Complete")
    backup.await_state("Pruned")

    instance.change(backup=None)
    eventually(lambda: instance.client().info("backup") == {"backup_enabled": 0} and "backup" not in instance.status())
    assert instance.lives() == lives


@pytest.mark.slow
def test_a_schedule_goes_on_and_pruned_backups_lose_their_resources(namespace, store, create):
    instance = create(replicas=1, backup=store.spec(schedule="* * * * *", retention={"count": 1}))
    (first,) = eventually(lambda: scheduled(instance)[:1])
    eventually(lambda: namespace.get("keelkvbackup", name_of(first)) is None, seconds=300)
    throughout(5, lambda: len(scheduled(instance)) <= 3)
    eventually(lambda: len(store.shell(f"ls {store.path(instance.status()['backup']['url'])}/snapshots").split()) == 1)


@pytest.mark.slow
def test_a_member_that_restarts_in_mid_backup_counts_as_a_failure(namespace, store, create):
    instance = create(replicas=1, backup=store.spec())
    instance.client().config_set("rdb-key-save-delay", 2_000_000_000)
    backup = Backup(namespace, "interrupted", instance.name)
    backup.await_state("Running", "has sent")
    instance.replace_pods(f"{instance.name}-0")
    status = backup.await_state("Complete")
    assert (status["failures"], status["keys"]) == (1, len(KEYS))


@pytest.mark.slow
def test_a_backup_fails_for_good_after_three_tries(namespace, store, create):
    namespace.put_secret("wrong-keys", STORE_KEYS | {"AWS_SECRET_ACCESS_KEY": "wrong"})
    instance = create(replicas=1, backup=store.spec(credentialsSecret="wrong-keys"))
    assert Backup(namespace, "doomed", instance.name).await_state("Failed")["failures"] == 3
    eventually(lambda: instance.events("BackupFailed"))
