"""Serve the application with uvicorn."""

import signal

import uvicorn

from unsalt_service.api.app import create_app
from unsalt_service.settings import Settings


def serve(settings: Settings) -> None:
    """On SIGTERM it stops listening, answers every request that it has taken, and exits with 0."""
    # uvicorn raises the signal again when it is done, which would otherwise count as a failure.
    signal.signal(signal.SIGTERM, lambda *_: None)
    uvicorn.run(
        create_app(settings),
        host=settings.host,
        port=settings.port,
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=int(settings.timeout_seconds + settings.shutdown_seconds) + 1,
    )
