import contextlib

import pytest

from harness import serve


@pytest.fixture(scope="session")
def shared_server(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("server"), "--save", "") as server:
        yield server


@pytest.fixture
def server(shared_server):
    """The shared server, emptied."""
    with shared_server.connect() as client:
        client.flushall()
    return shared_server


@pytest.fixture(params=[2, 3], ids=["RESP2", "RESP3"])
def protocol(request):
    return request.param


@pytest.fixture
def connect(server, protocol):
    """Makes clients that speak `protocol`, and closes them after the test."""
    with contextlib.ExitStack() as clients:
        defaults = {"protocol": protocol, "decode_responses": True, "legacy_responses": False}
        yield lambda **options: clients.enter_context(server.connect(**defaults | options))


@pytest.fixture
def client(connect):
    return connect()
