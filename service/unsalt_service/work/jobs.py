"""Run one stored job. The server and the Celery worker both do it this way."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from unsalt_service.logs import log, request_id
from unsalt_service.problems import NotFound, Problem, explain
from unsalt_service.settings import Settings
from unsalt_service.work.engine import Engine
from unsalt_service.work.scheduler import Stopped, timed_out
from unsalt_service.work.store import Job, State
from unsalt_service.work.task import Result

PROGRESS_SECONDS = 0.25


def run(
    job: Job,
    engine: Engine,
    settings: Settings,
    device: int,
    check: Callable[[], None] = lambda: None,
) -> Result | None:
    """Safe to call twice, or from two hosts at once: only one caller does the work.

    If `check` raises `Stopped`, the job goes back to the queue and the attempt is not counted.
    """
    request_id.set(
        f"job-{job.id[:8]}"
    )  # the whole id would let a reader of the log fetch the image
    with suppress(NotFound), job.claim() as claimed:
        state = job.state()
        if not claimed or state.finished or engine.fault:
            return None
        if state.attempts >= settings.job_attempts:
            cause = f"the job was cut short {state.attempts} times (UNSALT_JOB_ATTEMPTS)"
            _finish(job, state, Problem(cause))
            return None
        state.state, state.attempts = "running", state.attempts + 1
        job.set_state(state)
        try:
            result = _attempt(job, state, engine, device, _reporter(job, settings, check))
        except NotFound:
            raise
        except Exception as error:
            if isinstance(error, Stopped) or engine.fault:
                state.state, state.attempts = "queued", state.attempts - isinstance(error, Stopped)
                job.set_state(state)
                return None
            if (problem := explain(error)) is None:
                log.exception("the job failed")
            _finish(job, state, problem or Problem("an internal error; see the log"))
        else:
            _finish(job, state, None)
            return result
    return None


def is_stalled(job: Job, state: State) -> bool:
    """Whether a job says that it is running, but its runner has died."""
    with suppress(NotFound):
        if state.state == "running":
            with job.claim() as claimed:
                return claimed
    return False


def _attempt(
    job: Job, state: State, engine: Engine, device: int, progress: Callable[[float], None]
) -> Result:
    order = job.order()
    result = engine.perform(job.inputs(), order, progress, device)
    assert result.image is not None
    job.set_result(result.image[1])
    state.format, state.report, state.seconds = result.image[0], result.report, result.seconds
    return result


def _reporter(job: Job, settings: Settings, check: Callable[[], None]) -> Callable[[float], None]:
    deadline, lock = time.monotonic() + settings.job_timeout_seconds, threading.Lock()
    due = furthest = 0.0

    def report(done: float) -> None:
        nonlocal due, furthest
        check()
        if time.monotonic() > deadline:
            raise timed_out("job_timeout_seconds", settings.job_timeout_seconds)
        with lock:
            furthest = max(furthest, done)
            if time.monotonic() > due:
                job.set_progress(furthest)
                due = time.monotonic() + PROGRESS_SECONDS

    return report


def _finish(job: Job, state: State, problem: Problem | None) -> None:
    state.state, state.finished = "failed" if problem else "done", time.time()
    state.error = problem.document() if problem else None
    job.set_state(state)
    job.drop_inputs()
    log.info(
        "job %s",
        state.state,
        extra={"fields": {"attempts": state.attempts, "error": problem and str(problem)}},
    )
