import contextlib
import itertools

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


@pytest.fixture
def start(tmp_path):
    """Starts a server, and returns it with a function that kills it."""
    folders = (tmp_path / str(number) for number in itertools.count())
    with contextlib.ExitStack() as servers:

        def start_one(*arguments):
            folder, lifetime = next(folders), servers.enter_context(contextlib.ExitStack())
            folder.mkdir()
            return lifetime.enter_context(serve(folder, *arguments)), lifetime.close

        yield start_one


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
