"""Run one stored job. The server and the Celery worker both do it this way."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

from unsalt_service import garbage
from unsalt_service.logs import log, request_id
from unsalt_service.problems import DiskFull, NotFound, Problem, TooLarge, explain, variable
from unsalt_service.settings import Settings
from unsalt_service.settings.memory import PROCESS_BYTES
from unsalt_service.work.demand import Demand
from unsalt_service.work.engine import Engine
from unsalt_service.work.scheduler import Stopped, timed_out
from unsalt_service.work.store import Job, State, require_room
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

    If `check` raises `Stopped`, or the disk is full, the job goes back to the queue and the attempt
    is not counted.
    """
    request_id.set(f"job-{job.id[:8]}")  # with the whole id, a log's reader could fetch the image
    try:
        with job.claim() as claimed:
            state = job.state()
            if not claimed or state.finished or engine.fault:
                return None
            try:
                return _run_claimed(job, state, engine, settings, device, check)
            except (Stopped, DiskFull) as error:
                garbage.forget(error)
                job.put_back()
                if isinstance(error, DiskFull):
                    _log_waiting(job.id)
    except NotFound as error:
        garbage.forget(error)
    return None


def is_stalled(job: Job, state: State) -> bool:
    """Whether a job says that it is running, but its runner has died."""
    with suppress(NotFound):
        if state.state == "running":
            with job.claim() as claimed:
                return claimed
    return False


def _run_claimed(
    job: Job,
    state: State,
    engine: Engine,
    settings: Settings,
    device: int,
    check: Callable[[], None],
) -> Result | None:
    if state.attempts >= settings.job_attempts:
        cause = f"the job was cut short {state.attempts} times ({variable('job_attempts')})"
        _finish(job, state, Problem(cause))
        return None
    state.state, state.attempts = "running", state.attempts + 1
    try:
        with job.scratch() as scratch:
            order, inputs = job.order(), job.inputs(scratch)
            demand = Demand.estimate(inputs, order, None, settings.backend)
            _require_resources(job, demand, settings)
            job.begin(state)
            result = engine.perform(inputs, order, _reporter(job, settings, check), device, scratch)
            assert result.image is not None
            job.set_result(result.image[1])
    except (NotFound, Stopped, DiskFull):
        raise
    except Exception as error:
        if (problem := explain(error)) is None:
            log.exception("the attempt failed")
        garbage.forget(error)
        if engine.fault or isinstance(error, OSError):  # the host's fault, and not the job's
            state.state = "queued"
            job.set_state(state)
        else:
            _finish(job, state, problem or Problem("an internal error; see the log"))
        return None
    state.format, state.report, state.seconds = result.image[0], result.report, result.seconds
    _finish(job, state, None)
    return result


def _require_resources(job: Job, demand: Demand, settings: Settings) -> None:
    """The job may have been accepted on a larger host, or while the disk had more room."""
    most = max(settings.memory_bytes - PROCESS_BYTES, settings.max_work_memory_bytes)
    if demand.memory > most:
        needed = demand.memory + PROCESS_BYTES
        raise TooLarge("the bytes of memory needed", needed, "memory_bytes", settings.memory_bytes)
    require_room(job.folder, demand.answer)


@lru_cache(maxsize=2**14)  # once for each job, and not at every sweep
def _log_waiting(job_id: str) -> None:
    log.warning("the job waits for room on the disk (%s)", variable("job_folder"))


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
