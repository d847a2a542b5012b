"""Starts the server under test: the program that KEELKV names, or else the release build."""

import contextlib
import os
import random
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

PROGRAM = os.environ.get("KEELKV", Path(__file__).resolve().parents[3] / "target/release/keelkv")
HOST = "127.0.0.1"
PATIENCE_SECONDS = 30
# Below those that the kernel gives to outgoing connections, and in an order of this process's own.
UNUSED_PORTS = iter(random.sample(range(11_000, 21_000), 10_000))


@dataclass(frozen=True)
class Server:
    port: int
    unix_socket: Path

    @property
    def url(self) -> str:
        return f"redis://{HOST}:{self.port}"

    def connect(self, **options) -> redis.Redis:
        """By default redis-py retries in silence, which would hide a dropped connection."""
        defaults = {"socket_timeout": PATIENCE_SECONDS, "retry": Retry(NoBackoff(), 0)}
        return redis.Redis(HOST, self.port, **defaults | options)


@contextlib.contextmanager
def serve(folder: Path, *arguments: str | Path) -> Iterator[Server]:
    """The flags given here come last, so they override any configuration file in `arguments`."""
    server = Server(free_port(), folder / "socket")
    flags = ["--bind", HOST, "--port", str(server.port), "--unixsocket", server.unix_socket, "--dir", folder]
    log = folder / "output"
    with log.open("w") as output:
        process = subprocess.Popen([PROGRAM, *arguments, *flags], stdout=output)

    def is_ready() -> bool:
        assert process.poll() is None, f"the server exited:\n{log.read_text()}"
        return "Ready to accept connections" in log.read_text()

    try:
        wait_until(is_ready)
        yield server
        assert process.poll() is None, f"the server exited:\n{log.read_text()}"
    finally:
        process.kill()
        process.wait()


@contextlib.contextmanager
def run_worker(module: str, *arguments: str, **environment: str) -> Iterator[None]:
    """Runs a framework's worker, which can import from this folder, and ends it with its children."""
    command = [sys.executable, "-m", module, *arguments]
    with subprocess.Popen(
        command, cwd=Path(__file__).parent, env=os.environ | environment, stdin=subprocess.DEVNULL, process_group=0
    ) as process:
        try:
            yield
            assert process.poll() is None, "the worker exited"
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def free_port() -> int:
    """One that this process has not given out before. Nothing listens on it, or on its cluster bus's."""
    return next(port for port in UNUSED_PORTS if not is_listening(port) and not is_listening(port + 10_000))


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, f"not true after {PATIENCE_SECONDS} seconds"
        time.sleep(0.005)
