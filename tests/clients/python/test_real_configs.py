"""The configuration files that Redis and Valkey ship, which KEELKV_REAL_CONFIGS lists as PATH lists folders."""

import os
import re
from pathlib import Path

import pytest

from harness import serve

FILES = [Path(path) for path in os.environ.get("KEELKV_REAL_CONFIGS", "").split(os.pathsep) if path]


@pytest.mark.skipif(not FILES, reason="KEELKV_REAL_CONFIGS is not set")
@pytest.mark.parametrize("original", FILES, ids=[file.name for file in FILES])
def test_a_real_file_loads(original, tmp_path):
    # A server may open `dir` and `logfile` as it reads them, before the flags override them, and
    # Debian's are /var/lib/redis and /var/log/redis. So the copy has them under the test's folder.
    text = re.sub(r"(?m)^dir /.*", f"dir {tmp_path}", original.read_text())
    text = re.sub(r"(?m)^logfile /.*", f"logfile {tmp_path}/log", text)
    copy = tmp_path / original.name
    # Every other value may be a default; this one shows that the file was read to its end.
    copy.write_text(f"{text}\nslowlog-max-len 4321\n")

    flags = ["--logfile", "", "--pidfile", tmp_path / "pid", "--daemonize", "no"]
    with serve(tmp_path, copy, *flags) as server, server.connect(decode_responses=True) as client:
        assert client.config_get("slowlog-max-len") == {"slowlog-max-len": "4321"}
        assert client.incr("counter") == 1
