"""Put the application together."""

from html import escape
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.routing import Route

import unsalt
from unsalt_service.api import images, jobs, openapi, probes
from unsalt_service.api.gate import Gate, problem_response
from unsalt_service.api.service import Service
from unsalt_service.problems import Problem, Unprocessable
from unsalt_service.settings import Settings

PAGE = Path(__file__).with_name("page")
PAGE_POLICY = (
    "default-src 'self'; img-src 'self' blob: data:; base-uri 'none'; frame-ancestors 'none'"
)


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
        openapi_tags=openapi.TAGS,
        generate_unique_id_function=lambda route: route.name,
        responses=openapi.PROBLEMS,
        exception_handlers={RequestValidationError: _invalid, HTTPException: _unrouted},
    )
    app.state.service = service
    for route in app.routes:  # the docs' own
        if isinstance(route, Route) and route.methods:
            route.methods.add("HEAD")
    for router in (images.router, jobs.router, probes.router):
        app.include_router(router)
    app.add_api_route("/", _page, methods=["GET", "HEAD"], include_in_schema=False)
    app.mount("/page", StaticFiles(directory=PAGE))
    openapi.complete(app, keyed=bool(settings.api_keys))
    app.add_middleware(Gate, service=service)
    if settings.cors_origins:  # outside the gate, as a preflight has no key
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "HEAD", "POST", "DELETE"],
            allow_headers=["*"],
            expose_headers=list(openapi.HEADERS),
        )
    return app


def _page(request: Request) -> Response:
    """Relative links would lead out of a root path that was typed without its last slash."""
    text = (PAGE / "index.html").read_text("utf-8")
    root = escape(request.scope.get("root_path") or ".")
    text = text.replace('="./', f'="{root}/')
    return HTMLResponse(text, headers={"Content-Security-Policy": PAGE_POLICY})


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
