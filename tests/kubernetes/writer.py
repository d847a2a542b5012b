"""A client that writes through the primary's Service without pause, and remembers what was acknowledged."""

import itertools
import threading
import time

import redis

from waiting import eventually

KEY = "written"


class Writer:
    # Only a timeout tells a client that its server's node has died.
    timeout_seconds = 1

    def __init__(self, instance, **options):
        self.instance, self.options = instance, options
        timeouts = dict.fromkeys(["socket_timeout", "socket_connect_timeout"], self.timeout_seconds)
        self.client = instance.client(**timeouts, **options)
        self.acknowledged = {}
        self.errors = []
        self.is_done = threading.Event()
        self.thread = threading.Thread(target=self.write, daemon=True)

    def __enter__(self):
        self.thread.start()
        self.await_writes()
        return self

    def __exit__(self, failure, *_):
        try:
            if failure is None:
                self.await_writes()
        finally:
            self.is_done.set()
            self.thread.join()

    def write(self):
        for number in itertools.count():
            try:
                self.send(number)
                self.acknowledged[str(number)] = time.monotonic()
                pause = 0.002
            except redis.RedisError as error:
                self.errors.append(error)
                pause = 0.05
            if self.is_done.wait(pause):
                return

    def send(self, number):
        self.client.sadd(KEY, number)

    def await_writes(self):
        before = len(self.acknowledged)
        eventually(lambda: len(self.acknowledged) > before + 50)

    def lost(self):
        held = eventually(lambda: self.instance.client(**self.options).smembers(KEY))
        return self.acknowledged.keys() - held

    def longest_gap_seconds(self):
        return max(later - earlier for earlier, later in itertools.pairwise(self.acknowledged.values()))
