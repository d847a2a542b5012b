"""Celery, with a worker process, and the server as both broker and result backend."""

import gc
import time

import pytest
from celery import chord

from celery_tasks import add, app, fail_at_first, read_clock, total
from harness import PATIENCE_SECONDS, run_worker, serve, wait_until


@pytest.fixture(scope="module", autouse=True)
def worker(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("celery"), "--save", "") as server:
        broker, backend = f"{server.url}/0", f"{server.url}/1"
        app.conf.update(broker_url=broker, result_backend=backend)
        application = ["--app", "celery_tasks", "--broker", broker, "--result-backend", backend]
        with run_worker("celery", *application, "worker", "--concurrency", "2", "--hostname", "worker@tests"):
            wait_until(lambda: app.control.ping(limit=1))
            yield
        # A result unsubscribes when it is collected, and would keep retrying if the server had gone.
        gc.collect()


def test_a_result_comes_back_and_can_be_forgotten():
    result = add.delay("né", "e")
    assert result.get(PATIENCE_SECONDS) == "née"
    stored = f"celery-task-meta-{result.id}"
    assert app.backend.client.ttl(stored) > 0
    result.forget()
    assert not app.backend.client.exists(stored)


def test_a_countdown_delays_a_task():
    sent_at = time.time()
    assert read_clock.apply_async(countdown=0.5).get(PATIENCE_SECONDS) >= sent_at + 0.5


def test_a_task_is_retried_until_it_succeeds():
    assert fail_at_first.delay(2).get(PATIENCE_SECONDS) == 2


def test_a_task_fails_when_it_has_no_retries_left():
    with pytest.raises(ValueError, match="attempt 3"):
        fail_at_first.delay(3).get(PATIENCE_SECONDS)


def test_a_chain_passes_each_result_on():
    assert (add.s("a", "b") | add.s("c") | add.s("d")).delay().get(PATIENCE_SECONDS) == "abcd"


def test_a_chord_joins_the_results_of_its_group():
    assert chord(add.s(number, number) for number in range(50))(total.s()).get(PATIENCE_SECONDS) == 2450


def test_the_worker_answers_a_broadcast():
    assert app.control.ping(timeout=PATIENCE_SECONDS, limit=1) == [{"worker@tests": {"ok": "pong"}}]
