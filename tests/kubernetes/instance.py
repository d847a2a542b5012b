"""A KeelKV resource, and clients of its servers."""

from functools import cached_property

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from namespace import name_of
from waiting import eventually

SMALL = {"resources": {"requests": {"cpu": "10m", "memory": "128Mi"}}}
CACHE = {"storage": {"enabled": False}}
# A node that has just come back may be passed over, unless the spec insists.
APART = {
    "pod": {
        "topologySpreadConstraints": [
            {"maxSkew": 1, "topologyKey": "kubernetes.io/hostname", "whenUnsatisfiable": "DoNotSchedule"}
        ]
    }
}
KEYS = {f"key:{number}": str(number) for number in range(1000)}


def manifest(name, spec):
    return {"apiVersion": "keelkv.dev/v1", "kind": "KeelKV", "metadata": {"name": name}, "spec": spec}


class Instance:
    def __init__(self, namespace, name):
        self.namespace, self.name = namespace, name
        self.selector = f"--selector=app.kubernetes.io/instance={name}"

    def resource(self):
        return self.namespace.get("keelkv", self.name)

    def status(self):
        return self.resource().get("status", {})

    def change(self, **spec):
        self.namespace.patch("keelkv", self.name, {"spec": spec})

    def annotate(self, annotation):
        self.namespace.kubectl("annotate", "--overwrite", "keelkv", self.name, annotation)

    def await_condition(self, kind, status="True", reason=None, seconds=240):
        """Of the present spec. Returns its message."""

        def find():
            resource = self.resource()
            wanted = {"type": kind, "status": status, "observedGeneration": resource["metadata"]["generation"]}
            found = (it for it in resource.get("status", {}).get("conditions", []) if wanted.items() <= it.items())
            return next((it["message"] for it in found if reason in (None, it["reason"])), None)

        return eventually(find, seconds)

    def await_ready(self):
        """The Service's rules reach a node a moment after the status has changed."""
        self.await_condition("Ready")
        eventually(lambda: self.client().role()[0] == "master")
        return self

    def events(self, reason):
        selector = f"--field-selector=involvedObject.uid={self.resource()['metadata']['uid']},reason={reason}"
        return [
            event["message"]
            for event in sorted(self.namespace.list("events", selector), key=lambda it: it["eventTime"])
        ]

    def pods(self, component=None):
        selector = f"{self.selector},app.kubernetes.io/component={component}" if component else self.selector
        return {name_of(pod): pod for pod in self.namespace.list("pods", selector)}

    def lives(self):
        """Each changes when its pod is replaced or its server restarts."""
        return {
            name: (pod["metadata"]["uid"], [it["restartCount"] for it in pod["status"].get("containerStatuses", [])])
            for name, pod in self.pods().items()
        }

    def await_new_pods(self, old_lives, names):
        def are_new():
            lives = self.lives()
            return all(name in lives and lives[name][0] != old_lives[name][0] for name in names)

        eventually(are_new, seconds=240)

    def replace_pods(self, *names):
        lives = self.lives()
        self.namespace.delete("pod", *names)
        self.await_new_pods(lives, names)

    def pod(self, name):
        return self.namespace.get("pod", name)

    def primary(self):
        return self.status()["primary"]

    def await_primary_other_than(self, old):
        eventually(lambda: self.primary() != old)
        return self.primary()

    def move_primary_to(self, node):
        (pod,) = (name for name, pod in self.pods("member").items() if pod["spec"]["nodeName"] == node)
        if self.primary() != pod:
            self.annotate(f"keelkv.dev/switchover={pod}")
            eventually(lambda: self.primary() == pod)
        self.await_ready()
        return pod

    def replicas(self):
        return [member["name"] for member in self.status()["members"] if member["role"] == "replica"]

    def pod_host(self, pod):
        return f"{pod}.{self.namespace.host(f'{self.name}-pods')}"

    @cached_property
    def credentials(self):
        credentials = {"password": self.namespace.secret(f"{self.name}-auth")["password"]}
        if (tls := self.resource()["spec"].get("tls")) is not None:
            authority = self.namespace.secret(tls.get("secretName", f"{self.name}-tls"))["ca.crt"]
            credentials |= {"ssl": True, "ssl_ca_data": authority, "ssl_check_hostname": True}
        return credentials

    def client(self, host=None, port=6379, **options):
        """It never retries, so that a test sees every error."""
        defaults = {"socket_timeout": 10, "retry": Retry(NoBackoff(), 0), "decode_responses": True}
        return redis.Redis(host or self.namespace.host(self.name), port, **defaults | self.credentials | options)

    def server(self, pod, **options):
        return self.client(self.pod_host(pod), 26379 if "-sentinel-" in pod else 6379, **options)

    def members(self, **options):
        return [self.server(pod, **options) for pod in self.pods("member")]

    def sentinel(self):
        """The library's own, which knows only the Sentinels' Service."""
        options = self.credentials | {"socket_timeout": 5, "decode_responses": True}
        return redis.Sentinel(
            [(self.namespace.host(f"{self.name}-sentinel"), 26379)], sentinel_kwargs=options, **options
        )

    def fill(self):
        """Until every member has the keys."""
        client, replicas = self.client(), self.resource()["spec"]["replicas"] - 1
        client.mset(KEYS)
        eventually(lambda: client.wait(replicas, 1000) >= replicas)
        return self

    def await_keys_everywhere(self):
        self.await_ready()
        eventually(lambda: all(member.mget(KEYS) == list(KEYS.values()) for member in self.members()))
