"""An S3 server in a pod, and backups to it."""

import os
from datetime import UTC, datetime

import pytest

from namespace import BUSYBOX
from waiting import eventually

IMAGE = os.environ.get("KEELKV_S3_IMAGE")
# With keys, no pod looks for a cloud's metadata service.
KEYS = {"AWS_ACCESS_KEY_ID": "tester", "AWS_SECRET_ACCESS_KEY": "right/secret+"}


class Store:
    def __init__(self, namespace):
        if not IMAGE:
            pytest.skip("KEELKV_S3_IMAGE is not set")
        self.namespace = namespace
        keys = ["--access-key", KEYS["AWS_ACCESS_KEY_ID"], "--secret-key", KEYS["AWS_SECRET_ACCESS_KEY"]]
        server = {"name": "s3", "image": IMAGE, "command": ["s3s-fs", "--host", "0.0.0.0", *keys, "/data"]}
        shell = {"name": "shell", "image": BUSYBOX, "command": ["sh", "-c", "mkdir /data/bucket; exec sleep 86400"]}
        namespace.run_pod("s3", [shell, server | {"readinessProbe": {"tcpSocket": {"port": 8014}, "periodSeconds": 1}}])
        namespace.kubectl("expose", "pod", "s3", "--port=8014")
        namespace.put_secret("s3-keys", KEYS)
        self.access = {"endpoint": f"http://{namespace.host('s3')}:8014", "credentialsSecret": "s3-keys"}

    def spec(self, **more):
        return {"url": "s3://bucket/kept", **self.access, **more}

    def shell(self, script):
        return self.namespace.kubectl("exec", "s3", "--container=shell", "--", "sh", "-c", script)

    @staticmethod
    def path(url):
        return url.replace("s3://", "/data/")


class Backup:
    def __init__(self, namespace, name, instance=None):
        """With an instance, it is asked for."""
        self.namespace, self.name = namespace, name
        if instance:
            kind = {"apiVersion": "keelkv.dev/v1", "kind": "KeelKVBackup"}
            namespace.apply(kind | {"metadata": {"name": name}, "spec": {"instance": instance}})

    def await_state(self, reason, saying=""):
        """Returns its status."""

        def find():
            status = self.namespace.get("keelkvbackup", self.name).get("status", {})
            complete = next((it for it in status.get("conditions", []) if it["type"] == "Complete"), {})
            return complete.get("reason") == reason and saying in complete["message"] and status

        return eventually(find)


def time_on(client):
    seconds, microseconds = client.time()
    return datetime.fromtimestamp(seconds, UTC).replace(microsecond=microseconds)


def await_shipped(client):
    now = time_on(client)
    eventually(lambda: datetime.fromisoformat(client.info("backup").get("backup_window_to", "2000-01-01T00Z")) > now)
