"""The application that the Celery worker runs."""

import time

from celery import Celery

app = Celery(__name__)


@app.task
def add(left, right):
    return left + right


@app.task
def total(numbers):
    return sum(numbers)


@app.task
def read_clock():
    return time.time()


@app.task(bind=True, max_retries=2, default_retry_delay=0.05)
def fail_at_first(task, failures):
    if task.request.retries < failures:
        raise task.retry(exc=ValueError(f"attempt {task.request.retries + 1}"))
    return task.request.retries
