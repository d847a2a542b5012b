"""redis-py: handshakes, introspection and reconnecting."""

import pytest
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from harness import HOST, serve


def test_the_default_handshake_names_the_library(server):
    with redis.Redis(HOST, server.port) as client:
        about = client.client_info()
    assert about["lib-name"].startswith("redis-py")
    assert about["lib-ver"] == redis.__version__


def test_the_handshake_sets_protocol_name_and_database(connect, protocol):
    client = connect(client_name="worker", db=3)
    client.set("key", "value")
    about = client.client_info()
    assert (about["name"], about["db"], int(about["resp"])) == ("worker", 3, protocol)
    assert client.client_getname() == "worker"
    assert connect().get("key") is None
    assert connect(db=3).get("key") == "value"


def test_a_password_is_required_and_checked(tmp_path, protocol):
    with serve(tmp_path, "--requirepass", "sesame") as server:
        for credentials in [{"password": "sesame"}, {"username": "default", "password": "sesame"}]:
            with server.connect(protocol=protocol, **credentials) as client:
                assert client.ping()
        for password in [None, "barley"]:
            with pytest.raises(redis.AuthenticationError):
                server.connect(protocol=protocol, password=password).get("key")


def test_a_unix_socket_reaches_the_same_data(server, client, protocol):
    client.set("key", "value")
    with redis.Redis(unix_socket_path=str(server.unix_socket), protocol=protocol) as local:
        assert local.get("key") == b"value"


def test_a_killed_client_reconnects_as_it_was(connect):
    victim, killer = connect(client_name="victim", db=2, retry=Retry(NoBackoff(), 1)), connect()
    victim.set("key", "value")
    first_id = victim.client_id()
    assert killer.client_kill_filter(_id=first_id) == 1
    assert victim.get("key") == "value"
    ids = [int(entry["id"]) for entry in killer.client_list() if entry["name"] == "victim"]
    assert ids == [victim.client_id()] != [first_id]


def test_info_parses(server, client):
    client.config_resetstat()
    client.set("lasting", 1)
    client.set("passing", 1, ex=1000)
    client.mget("lasting", "passing", "absent")
    info = client.info()
    assert tuple(map(int, info["redis_version"].split("."))) >= (7, 2, 0)
    assert (info["role"], info["tcp_port"], info["loading"]) == ("master", server.port, 0)
    assert (info["db0"]["keys"], info["db0"]["expires"]) == (2, 1)
    assert (info["keyspace_hits"], info["keyspace_misses"]) == (2, 1)
    assert client.info("commandstats")["cmdstat_set"]["calls"] == 2


def test_settings_can_be_read_and_changed(client):
    assert client.config_set("slowlog-max-len", 77)
    assert client.config_get("slowlog-max-*") == {"slowlog-max-len": "77"}


def test_the_command_table_parses(client):
    mset = client.command()["mset"]
    assert (mset["arity"], mset["first_key_pos"], mset["last_key_pos"], mset["step_count"]) == (-3, 1, -1, 2)
    assert "write" in mset["flags"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("LPUSH text item", "WRONGTYPE Operation against a key holding the wrong kind of value"),
        ("INCR text", "value is not an integer or out of range"),
        ("SET text", "wrong number of arguments for 'set' command"),
        ("SET text new NX XX", "syntax error"),
        ("SELECT 16", "DB index is out of range"),
        ("FROBNICATE", "unknown command 'FROBNICATE'"),
    ],
)
def test_an_error_leaves_the_connection_usable(client, command, message):
    client.set("text", "words")
    with pytest.raises(redis.ResponseError, match=message):
        client.execute_command(*command.split())
    assert client.get("text") == "words"
