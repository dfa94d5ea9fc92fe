"""Put the application together."""

from pathlib import Path
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response, Security
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException
from starlette.routing import Route

import unsalt
from unsalt_service.api import images, jobs
from unsalt_service.api.gate import PROBLEM_TYPE, Gate, problem_response
from unsalt_service.api.images import service_of
from unsalt_service.api.schemas import ProblemDocument
from unsalt_service.api.service import Service
from unsalt_service.problems import Problem, Unavailable, Unprocessable
from unsalt_service.settings import Settings

PAGE = Path(__file__).with_name("page")
PAGE_POLICY = (
    "default-src 'self'; img-src 'self' blob: data:; base-uri 'none'; frame-ancestors 'none'"
)

_PROBLEM = {"schema": ProblemDocument.model_json_schema()}
PROBLEMS: dict[int | str, dict[str, Any]] = {
    status: {"description": meaning, "content": {PROBLEM_TYPE: _PROBLEM}}
    for status, meaning in (
        ("4XX", "The request was refused."),
        ("5XX", "The work could not be done."),
    )
}

# This only gives the docs page its button; the gate checks the key.
_BEARER = HTTPBearer(auto_error=False)

probes = APIRouter()


def create_app(settings: Settings) -> FastAPI:
    """Raises `BadSetting` if the back end, the job folder or the broker's library cannot be had."""
    service = Service(settings)
    app: FastAPI = FastAPIOffline(
        title="unsalt",
        summary="Remove impulse noise from images.",
        version=unsalt.__version__,
        redoc_url=None,
        redirect_slashes=False,
        lifespan=lambda _: service.running(),
        swagger_ui_parameters={"validatorUrl": None},
        responses=PROBLEMS,
        exception_handlers={RequestValidationError: _invalid, HTTPException: _unrouted},
    )
    app.state.service = service
    for route in app.routes:  # the docs' own
        if isinstance(route, Route) and route.methods:
            route.methods.add("HEAD")
    for router in (images.router, jobs.router):
        app.include_router(router, dependencies=[Security(_BEARER)] if settings.api_keys else [])
    app.include_router(probes)
    app.mount("/page", StaticFiles(directory=PAGE))
    app.add_middleware(Gate, service=service)
    return app


@probes.head("/", include_in_schema=False)
@probes.get("/", include_in_schema=False)
async def page() -> Response:
    return FileResponse(PAGE / "index.html", headers={"Content-Security-Policy": PAGE_POLICY})


@probes.head("/livez", include_in_schema=False)
@probes.get("/livez")
async def livez(request: Request) -> dict[str, str]:
    """Fails only when the process has to be restarted."""
    if fault := service_of(request).engine.fault:
        raise Unavailable(fault)
    return {"status": "alive"}


@probes.head("/readyz", include_in_schema=False)
@probes.get("/readyz")
async def readyz(request: Request) -> dict[str, str]:
    """Succeeds once the kernels are warm."""
    engine = service_of(request).engine
    if engine.fault or engine.backend is None:
        raise Unavailable(engine.fault or "the kernels are warming up")
    return {"status": "ready", "backend": engine.backend}


@probes.head("/metrics", include_in_schema=False)
@probes.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(request: Request) -> Response:
    """For Prometheus."""
    return Response(
        generate_latest(service_of(request).metrics.registry), media_type=CONTENT_TYPE_LATEST
    )


async def _invalid(request: Request, error: RequestValidationError) -> Response:
    causes = {
        str(each["loc"][1])[:40]: "there is no such option"
        if each["type"] == "extra_forbidden"
        else each["msg"].removeprefix("Value error, ")
        for each in error.errors()
    }
    return problem_response(
        Unprocessable("; ".join(f"{name}: {why}" for name, why in causes.items()))
    )


async def _unrouted(request: Request, error: HTTPException) -> Response:
    problem = Problem(f"{request.method} {request.scope['path'][:80]!a}: {error.detail}")
    problem.status, problem.headers = error.status_code, error.headers or {}
    return problem_response(problem)
