"""redis-py's lock."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from redis.exceptions import LockNotOwnedError

from harness import PATIENCE_SECONDS

HOUR_SECONDS = 3600


def test_threads_take_turns(client):
    def add_one(_):
        with client.lock("lock", sleep=0.001, blocking_timeout=PATIENCE_SECONDS):
            client.set("total", int(client.get("total") or 0) + 1)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_one, range(100)))
    assert client.get("total") == "100"
    assert not client.exists("lock")


def test_a_held_lock_is_refused_to_others(client):
    rival = client.lock("lock", blocking=False)
    with client.lock("lock"):
        assert not rival.acquire()
    assert rival.acquire()


def test_the_owner_can_extend_and_renew_it(client):
    def hours_left():
        return round(client.ttl("lock") / HOUR_SECONDS)

    with client.lock("lock", timeout=HOUR_SECONDS) as lock:
        lock.extend(2 * HOUR_SECONDS)
        assert hours_left() == 3
        lock.extend(2 * HOUR_SECONDS, replace_ttl=True)
        assert hours_left() == 2
        lock.reacquire()
        assert hours_left() == 1


@pytest.mark.parametrize(
    "act",
    [lambda lock: lock.release(), lambda lock: lock.extend(1), lambda lock: lock.reacquire()],
    ids=["release", "extend", "reacquire"],
)
def test_an_expired_lock_passes_on_and_its_old_owner_cannot_touch_it(client, act):
    old, new = client.lock("lock", timeout=0.05), client.lock("lock", timeout=HOUR_SECONDS, sleep=0.005)
    assert old.acquire()
    assert new.acquire(blocking_timeout=PATIENCE_SECONDS)
    with pytest.raises(LockNotOwnedError):
        act(old)
    assert new.owned()


def test_it_is_released_after_the_server_has_forgotten_its_scripts(client):
    with client.lock("lock"):
        client.script_flush()
    assert not client.exists("lock")
