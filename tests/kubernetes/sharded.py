"""A KeelKV resource with shards."""

import itertools

from instance import KEYS, Instance
from waiting import eventually
from writer import Writer

SLOT_COUNT = 16384
SHARDED = {"shards": 3, "replicas": 2, "proxy": {"resources": {"requests": {"cpu": "10m", "memory": "64Mi"}}}}


class Sharded(Instance):
    def await_ready(self):
        """A proxy hears of a change a moment after the operator."""
        self.await_condition("Ready")
        eventually(lambda: self.client().mget(KEYS))
        return self

    def fill(self):
        self.client().mset(KEYS)
        return self.await_keys_everywhere()

    def await_keys_everywhere(self):
        self.await_ready()
        assert self.client().mget(KEYS) == list(KEYS.values())
        copies = self.resource()["spec"]["replicas"]
        eventually(lambda: sum(member.dbsize() for member in self.members()) == copies * self.client().dbsize())
        return self

    def primaries(self):
        return [shard["primary"] for shard in self.status()["shards"]]

    def slots(self):
        return [shard["slots"] for shard in self.status()["shards"]]

    def await_agreement(self):
        """Every member knows just the members, finds them well, and has no slot half moved."""

        def agrees():
            members = self.members()
            ids = {member.execute_command("CLUSTER", "MYID") for member in members}
            for member in members:
                lines = member.execute_command("CLUSTER", "NODES").splitlines()
                info = member.execute_command("CLUSTER", "INFO")
                if {line.split()[0] for line in lines} != ids or any("fail" in it or "[" in it for it in lines):
                    return False
                if "cluster_state:ok" not in info or f"cluster_slots_ok:{SLOT_COUNT}" not in info:
                    return False
            return True

        eventually(agrees)


class KeyWriter(Writer):
    """Each write is to a key of its own, so they fall in every slot."""

    timeout_seconds = 20

    def send(self, number):
        # A write that ran twice would show.
        self.client.incr(f"written:{number}")

    def lost(self):
        client, numbers = self.instance.client(**self.options), iter(self.acknowledged)
        lost = set()
        while batch := list(itertools.islice(numbers, 500)):
            values = client.mget(f"written:{number}" for number in batch)
            lost |= {number for number, value in zip(batch, values, strict=True) if value != "1"}
        return lost
