"""RQ, with a worker process and its scheduler."""

from datetime import timedelta

import pytest
from rq import Queue, Retry
from rq.job import JobStatus

from harness import PATIENCE_SECONDS, run_worker, serve, wait_until


@pytest.fixture(scope="module")
def queue(tmp_path_factory):
    with (
        serve(tmp_path_factory.mktemp("rq"), "--save", "") as server,
        server.connect() as client,
        run_worker("rq.cli", "worker", "--with-scheduler", "--url", server.url),
    ):
        yield Queue(connection=client)


def result_of(job):
    """RQ waits for it with a blocking XREAD."""
    return job.latest_result(timeout=PATIENCE_SECONDS).return_value


def test_a_result_comes_back(queue):
    assert result_of(queue.enqueue("math.factorial", 10)) == 3_628_800


def test_a_job_waits_for_the_scheduled_job_that_it_depends_on(queue):
    first = queue.enqueue_in(timedelta(seconds=1), "time.time")
    second = queue.enqueue("time.time", depends_on=first)
    assert result_of(first) < result_of(second)


def test_a_failing_job_is_retried_and_then_kept(queue):
    job = queue.enqueue("operator.truediv", 1, 0, retry=Retry(max=2))
    wait_until(lambda: job in queue.failed_job_registry)
    job.refresh()
    assert (job.get_status(), job.retries_left) == (JobStatus.FAILED, 0)
    assert "ZeroDivisionError" in job.latest_result().exc_string
