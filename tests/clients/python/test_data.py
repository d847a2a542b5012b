"""redis-py: each data type, as an application uses it."""

import math
import random

import pytest

from harness import wait_until


def test_strings(client):
    assert client.set("greeting", "hello", nx=True)
    assert client.set("greeting", "ignored", nx=True) is None
    assert client.append("greeting", ", wörld") == 13
    assert client.getrange("greeting", 0, 4) == "hello"
    assert client.set("greeting", "bye", get=True) == "hello, wörld"
    assert client.mset({"a": 1, "b": 2})
    assert client.incrby("a", 41) == 42
    assert client.incrbyfloat("b", 0.5) == 2.5
    assert client.getdel("greeting") == "bye"
    assert client.mget("a", "greeting", "b") == ["42", None, "2.5"]


def test_hashes(client):
    assert client.hset("user", mapping={"name": "Ada", "visits": 1}) == 2
    assert client.hincrby("user", "visits", 2) == 3
    assert not client.hsetnx("user", "name", "Grace")
    assert client.hgetall("user") == {"name": "Ada", "visits": "3"}
    assert client.hmget("user", "name", "absent") == ["Ada", None]
    assert client.hdel("user", "name", "visits", "absent") == 2
    assert client.hgetall("user") == {}


def test_lists(client):
    assert client.rpush("list", "b", "d") == 2
    assert client.lpush("list", "a") == 3
    assert client.linsert("list", "BEFORE", "d", "c") == 4
    assert client.lrange("list", 0, -1) == ["a", "b", "c", "d"]
    assert client.lpos("list", "c") == 2
    assert client.lmove("list", "other", "RIGHT", "LEFT") == "d"
    assert client.ltrim("list", 1, -1)
    assert client.lpop("list", 5) == ["b", "c"]
    assert client.lpop("list", 5) is None


def test_sets(client):
    assert client.sadd("odd", 1, 3, 5, 3) == 3
    assert client.sadd("prime", 2, 3, 5, "more") == 4
    assert client.sinter("odd", "prime") == {"3", "5"}
    assert client.sdiff("prime", "odd") == {"2", "more"}
    assert client.sunionstore("either", ["odd", "prime"]) == 5
    assert client.smismember("odd", [1, 2]) == [1, 0]
    assert set(client.spop("odd", 5)) == {"1", "3", "5"}
    assert client.smembers("odd") == set()


def test_sorted_sets(client):
    assert client.zadd("board", {"ann": 1.5, "bob": 2, "cy": math.inf}) == 3
    assert client.zincrby("board", 1, "ann") == 2.5
    assert client.zadd("board", {"bob": 1}, gt=True, ch=True) == 0
    assert client.zrange("board", 0, -1, withscores=True) == [["bob", 2], ["ann", 2.5], ["cy", math.inf]]
    assert client.zrangebyscore("board", "(2", "+inf") == ["ann", "cy"]
    assert client.zrevrank("board", "bob") == 2
    assert client.zmscore("board", ["ann", "absent"]) == [2.5, None]
    assert client.zpopmin("board", 2) == [["bob", 2], ["ann", 2.5]]


def test_keys(client):
    client.rpush("numbers", 10, 9, 100)
    assert client.copy("numbers", "copy")
    assert client.rename("copy", "spare")
    assert (client.type("spare"), client.type("copy")) == ("list", "none")
    assert sorted(client.keys("[ns]*")) == ["numbers", "spare"]
    assert client.sort("spare", desc=True) == ["100", "10", "9"]
    assert client.exists("numbers", "spare", "copy") == 2
    assert (client.delete("numbers"), client.unlink("spare"), client.dbsize()) == (1, 1, 0)


def test_keys_fields_and_values_may_hold_any_byte(connect):
    client, blob = connect(decode_responses=False), bytes(range(256)) + b"\r\n$-1\r\n"
    client.hset(blob, blob, blob)
    client.set(b"", b"")
    assert client.hgetall(blob) == {blob: blob}
    assert client.get(b"") == b""
    assert sorted(client.keys()) == [b"", blob]


def test_a_large_value_comes_back_whole(connect):
    client, value = connect(decode_responses=False), random.Random(1).randbytes(32 << 20)
    client.set("large", value)
    assert client.strlen("large") == len(value)
    assert client.get("large") == value


def test_deadlines_can_be_set_kept_and_removed(client):
    client.set("key", "old", ex=1000)
    client.set("key", "new", keepttl=True)
    assert 900 < client.ttl("key") <= 1000
    assert not client.expire("key", 10, gt=True)
    assert client.persist("key")
    assert (client.ttl("key"), client.ttl("absent")) == (-1, -2)


def test_keys_expire_without_being_read(client):
    client.set("lasting", 1, ex=1000)
    client.set("passing", 1, px=20)
    wait_until(lambda: client.dbsize() == 1)
    assert client.mget("lasting", "passing") == ["1", None]


@pytest.mark.parametrize("size", [5, 2000])
def test_scan_iterators_visit_everything(client, size):
    scores = {f"item:{number}": number for number in range(size)}
    client.mset(scores)
    client.hset("hash", mapping=scores)
    client.sadd("set", *scores)
    client.zadd("zset", scores)
    assert set(client.scan_iter(match="item:*", count=50)) == set(scores)
    assert set(client.scan_iter(_type="zset")) == {"zset"}
    assert dict(client.hscan_iter("hash")) == {field: str(score) for field, score in scores.items()}
    assert set(client.sscan_iter("set")) == set(scores)
    assert dict(client.zscan_iter("zset")) == scores
