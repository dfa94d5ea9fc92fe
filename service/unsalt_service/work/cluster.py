"""Jobs on Celery with Redis. A message is a job's id; everything else is in the shared folder."""

import os
from contextlib import suppress

from celery import Celery

from unsalt_service import garbage
from unsalt_service.logs import log
from unsalt_service.problems import NotFound
from unsalt_service.settings import BadSetting, Settings
from unsalt_service.work import jobs
from unsalt_service.work.engine import Engine
from unsalt_service.work.store import Store

QUEUE, TASK = "unsalt", "unsalt.run_job"
SOCKET_SECONDS = 3


def application(settings: Settings) -> Celery:
    if settings.broker_url is None:
        raise BadSetting(
            "broker_url", "a worker needs a broker; without one, jobs run in the server"
        )
    app = Celery("unsalt", broker=settings.broker_url.get_secret_value(), set_as_current=False)
    app.conf.update(
        task_default_queue=QUEUE,
        task_acks_late=True,
        task_reject_on_worker_lost=True,
        task_ignore_result=True,
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        worker_hijack_root_logger=False,
        worker_enable_remote_control=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={
            "visibility_timeout": settings.job_timeout_seconds,
            "socket_connect_timeout": SOCKET_SECONDS,
        },
    )
    return app


class Broker:
    """The server's side. It never waits long, since a sweep makes up for any failure."""

    def __init__(self, settings: Settings) -> None:
        self._app = application(settings)
        self._app.conf.broker_transport_options.update(max_retries=0, socket_timeout=SOCKET_SECONDS)

    def send(self, job_id: str) -> None:
        with self._app.connection_for_write() as connection:
            self._app.send_task(TASK, [job_id], connection=connection, argsrepr="(job)")

    def is_empty(self) -> bool:
        with self._app.connection_for_write() as connection:
            return bool(connection.default_channel.queue_declare(QUEUE).message_count == 0)


def serve(settings: Settings, device: int) -> None:
    """Run jobs one at a time in this process. It never forks, as CUDA would not survive that."""
    app, store, engine = application(settings), Store(settings), Engine(settings, device)
    engine.require_backend()
    engine.warm_up()
    if engine.fault:
        raise SystemExit(engine.fault)
    if device >= engine.devices:
        raise SystemExit(
            f"there is no device {device}: the {engine.backend} back end has {engine.devices}"
        )

    def run_job(job_id: str) -> None:
        with suppress(NotFound):
            jobs.run(store.open(job_id)[0], engine, settings, device)
        garbage.trim()
        if engine.fault:
            log.error("exiting, to be restarted")
            os._exit(1)  # the message stays unacknowledged

    app.task(run_job, name=TASK)
    options = ["--pool=solo", "--without-gossip", "--without-mingle", "--without-heartbeat"]
    app.worker_main(["--quiet", "worker", "--loglevel=warning", *options])
