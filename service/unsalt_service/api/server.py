"""Serve the application with uvicorn."""

import ipaddress
import os
import resource
import signal
from contextlib import suppress
from typing import Any

import uvicorn

from unsalt_service.api.app import create_app
from unsalt_service.api.connections import Connections
from unsalt_service.logs import log
from unsalt_service.problems import variable
from unsalt_service.settings import Settings, memory

LIMITS = ("memory_bytes", "max_work_memory_bytes", "max_upload_memory_bytes", "max_body_bytes")


def serve(settings: Settings) -> None:
    """On SIGTERM it stops listening, answers every request that it has taken, and exits with 0."""
    # uvicorn raises the signal again when it is done, which would otherwise count as a failure.
    signal.signal(signal.SIGTERM, lambda *_: None)
    with suppress(ValueError, OSError):  # the soft limit is often 1024, for the sake of select()
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    app = create_app(settings)
    announce(settings)
    uvicorn.run(app, **options(settings))


def options(settings: Settings) -> dict[str, Any]:
    """For uvicorn."""
    connections = Connections(settings)
    return {
        "host": settings.host,
        "port": settings.port,
        "workers": 1,  # or it would follow WEB_CONCURRENCY
        "http": connections,
        "proxy_headers": False,  # nothing asks for the client's address
        "ws": "none",
        "backlog": connections.backlog,
        "log_config": None,
        "access_log": False,
        "server_header": False,
        "timeout_graceful_shutdown": int(settings.timeout_seconds + settings.shutdown_seconds) + 1,
    }


def announce(settings: Settings) -> None:
    """Say what an operator would otherwise learn only from an incident."""
    if settings.api_keys:
        log.info("API keys are on", extra={"fields": {"keys": len(settings.api_keys)}})
    elif _is_loopback(settings.host):
        log.info("API keys are off, and only this host can connect")
    else:
        log.warning(
            "API keys are off, so anyone who can reach %s can use the service; set %s",
            settings.host,
            variable("api_keys"),
        )
    log.info("limits", extra={"fields": {name: getattr(settings, name) for name in LIMITS}})
    needed = settings.max_work_memory_bytes + 2 * settings.max_upload_memory_bytes
    if (needed := needed + memory.PROCESS_BYTES) > settings.memory_bytes:
        log.warning(
            "the limits allow for %d MiB, but %s is %d MiB: it may be killed",
            needed // memory.MIB,
            variable("memory_bytes"),
            settings.memory_bytes // memory.MIB,
        )
    if os.environ.get("WEB_CONCURRENCY", "1") != "1":
        log.info(
            "WEB_CONCURRENCY is ignored: one process uses every core; see %s", variable("workers")
        )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
