"""kubectl, in one namespace."""

import base64
import json
import os
import secrets
import subprocess

from waiting import eventually

BUSYBOX = os.environ.get("KEELKV_BUSYBOX", "busybox:1.36")


class CommandError(Exception):
    pass


def run(*command, text_in=None):
    result = subprocess.run(command, input=text_in, capture_output=True, text=True, errors="replace", timeout=300)
    if result.returncode != 0:
        raise CommandError(f"{' '.join(map(str, command))}: {result.stderr}")
    return result.stdout


def name_of(found):
    return found["metadata"]["name"]


def is_ready(pod):
    conditions = (pod or {}).get("status", {}).get("conditions", [])
    return any(condition["type"] == "Ready" and condition["status"] == "True" for condition in conditions)


class Namespace:
    """A new one, which admits only restricted pods on clusters that can enforce that."""

    def __init__(self):
        self.name = f"keelkv-test-{secrets.token_hex(3)}"
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        self.apply({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": self.name, "labels": labels}})
        eventually(lambda: self.get("serviceaccount", "default"))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.delete("namespace", self.name)

    def kubectl(self, *words, text_in=None):
        return run("kubectl", "--namespace", self.name, *words, text_in=text_in)

    def apply(self, manifest):
        self.kubectl("apply", "--filename=-", text_in=json.dumps(manifest))

    def get(self, kind, name):
        return json.loads(self.kubectl("get", kind, name, "--ignore-not-found", "--output=json") or "null")

    def list(self, kinds, *flags):
        return json.loads(self.kubectl("get", kinds, *flags, "--output=json"))["items"]

    def patch(self, kind, name, patch):
        self.kubectl("patch", kind, name, "--type=merge", "--patch", json.dumps(patch))

    def delete(self, kind, *names):
        self.kubectl("delete", kind, *names, "--ignore-not-found", "--wait=false")

    def secret(self, name):
        return {key: base64.b64decode(value).decode() for key, value in self.get("secret", name)["data"].items()}

    def put_secret(self, name, values):
        data = {key: base64.b64encode(value.encode()).decode() for key, value in values.items()}
        self.apply({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "data": data})

    def host(self, service):
        return f"{service}.{self.name}.svc.cluster.local"

    def run_script(self, name, script, **placement):
        """In a busybox pod, which is returned once it runs."""
        return self.run_pod(name, [{"name": "script", "image": BUSYBOX, "command": ["sh", "-c", script]}], **placement)

    def run_pod(self, name, containers, **placement):
        """They share the folder /data."""
        security = {
            "runAsNonRoot": True,
            "runAsUser": 65532,
            "allowPrivilegeEscalation": False,
            "capabilities": {"drop": ["ALL"]},
            "seccompProfile": {"type": "RuntimeDefault"},
        }
        shared = {"securityContext": security, "volumeMounts": [{"name": "data", "mountPath": "/data"}]}
        spec = {"containers": [it | shared for it in containers], "volumes": [{"name": "data", "emptyDir": {}}]}
        spec |= {"terminationGracePeriodSeconds": 1, **placement}
        self.apply(
            {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name, "labels": {"run": name}}, "spec": spec}
        )
        eventually(lambda: is_ready(self.get("pod", name)))
        return self.get("pod", name)

    def serve(self, name, port, script):
        """Runs the script on each TCP connection to a new Service, which is returned."""
        self.run_script(name, f"exec nc -ll -p 9000 -e sh -c '{script}'")
        self.kubectl("expose", "pod", name, f"--port={port}", "--target-port=9000")
        return self.get("service", name)

    def diagnosis(self):
        parts = [self.kubectl("get", "pods,keelkv", "--output=wide")]
        parts.append(
            "\n".join(self.kubectl("get", "events", "--sort-by=.metadata.creationTimestamp").splitlines()[-30:])
        )
        for pod in map(name_of, self.list("pods")):
            try:
                parts.append(f"--- {pod}\n{self.kubectl('logs', pod, '--tail=30', '--request-timeout=3s')}")
            except CommandError as error:
                parts.append(str(error))
        return "\n".join(parts)
