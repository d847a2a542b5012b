"""redis-cli and redis-benchmark, from PATH."""

import csv
import re
import subprocess

import pytest

from harness import HOST, PATIENCE_SECONDS

# redis-benchmark sends whole pipelines, so only a multiple of them is sent exactly.
REQUESTS = 1600


def run(*command, stdin="") -> str:
    result = subprocess.run(
        [str(word) for word in command], input=stdin, capture_output=True, text=True, timeout=PATIENCE_SECONDS
    )
    assert (result.returncode, result.stderr) == (0, ""), result.stdout
    return result.stdout


@pytest.fixture
def client(server):
    with server.connect(protocol=2, decode_responses=True) as client:
        yield client


@pytest.fixture
def cli(server):
    return lambda *arguments, stdin="": run("redis-cli", "-h", HOST, "-p", server.port, *arguments, stdin=stdin)


@pytest.fixture(params=[[], ["-P", 16]], ids=["unpipelined", "pipelined"])
def benchmark(server, request):
    """Runs the named tests, and returns the titles of those that reported a rate."""

    def run_tests(tests, *arguments):
        flags = ["-h", HOST, "-p", server.port, "-n", REQUESTS, "-c", 10, *request.param]
        output = run("redis-benchmark", *flags, "--csv", "-t", tests, *arguments)
        return {row["test"].split()[0] for row in csv.DictReader(output.splitlines()) if float(row["rps"]) > 0}

    return run_tests


def test_benchmark_runs_every_test_of_these_types(benchmark, client):
    titles = benchmark("ping,set,get,incr,lpush,rpush,lpop,rpop,sadd,hset,spop,zadd,zpopmin,lrange,mset")
    assert titles >= {"PING_INLINE", "PING_MBULK", "SET", "GET", "INCR", "LPUSH", "RPUSH", "LPOP", "RPOP"}
    assert titles >= {"SADD", "HSET", "SPOP", "ZADD", "ZPOPMIN", "LRANGE_100", "LRANGE_600", "MSET"}
    # The pops took all that was pushed and added; then the list was filled again, for LRANGE.
    assert set(client.keys()) == {"key:__rand_int__", "counter:__rand_int__", "myhash", "mylist"}
    assert client.get("counter:__rand_int__") == str(REQUESTS)
    assert client.llen("mylist") == REQUESTS


def test_benchmark_spreads_over_random_keys(benchmark, client):
    benchmark("set,incr,sadd,hset,zadd", "-r", 10, "-d", 100)
    assert [client.strlen(key) for key in client.keys("key:*")] == [100] * 10
    assert sum(map(int, client.mget(client.keys("counter:*")))) == REQUESTS
    assert (client.scard("myset"), client.hlen("myhash"), client.zcard("myzset")) == (10, 10, 10)


def test_cli_shows_each_protocol_its_own_way(cli):
    assert cli("HSET", "user", "name", "Ada") == "1\n"
    assert cli("--no-raw", "HGETALL", "user") == '1) "name"\n2) "Ada"\n'
    assert cli("--no-raw", "-3", "HGETALL", "user") == '1# "name" => "Ada"\n'
    assert cli("--no-raw", "-3", "ZINCRBY", "board", 1.5, "Ada") == "(double) 1.5\n"


def test_cli_reaches_the_unix_socket(server, client):
    assert run("redis-cli", "-s", server.unix_socket, "SET", "key", "value") == "OK\n"
    assert client.get("key") == "value"


def test_cli_pipes_in_bulk_and_scans(cli):
    keys = [f"key:{number}" for number in range(5000)]
    assert "errors: 0, replies: 5000" in cli("--pipe", stdin="".join(f"SET {key} value\r\n" for key in keys))
    assert set(cli("--scan").split()) == set(keys)
    assert set(cli("--scan", "--pattern", "key:?").split()) == set(keys[:10])


@pytest.mark.parametrize("option", ["--bigkeys", "--memkeys"])
def test_cli_finds_the_biggest_key_of_each_type(cli, client, option):
    for size, count in [("small", 1), ("big", 300)]:
        members = {f"member:{number}": number for number in range(count)}
        client.set(f"{size}-string", "x" * count)
        client.rpush(f"{size}-list", *members)
        client.sadd(f"{size}-set", *members)
        client.hset(f"{size}-hash", mapping=members)
        client.zadd(f"{size}-zset", members)
    biggest = dict(re.findall(r"""^Biggest +(\w+) found ['"]+([\w-]+)""", cli(option).split("summary")[1], re.M))
    assert biggest == {kind: f"big-{kind}" for kind in ["string", "list", "set", "hash", "zset"]}
