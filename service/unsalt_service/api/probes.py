"""The routes for orchestrators and monitoring."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from unsalt_service.api.service import service_of
from unsalt_service.problems import Unavailable

router = APIRouter(tags=["probes"])


@router.head("/livez", include_in_schema=False)
@router.get("/livez")
async def livez(request: Request) -> dict[str, str]:
    """Fails only when the process has to be restarted."""
    if fault := service_of(request).engine.fault:
        raise Unavailable(fault)
    return {"status": "alive"}


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
async def readyz(request: Request) -> dict[str, str]:
    """Succeeds once the kernels are warm."""
    engine = service_of(request).engine
    if engine.fault or engine.backend is None:
        raise Unavailable(engine.fault or "the kernels are warming up")
    return {"status": "ready", "backend": engine.backend}


@router.head("/metrics", include_in_schema=False)
@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(request: Request) -> Response:
    """For Prometheus."""
    return Response(
        generate_latest(service_of(request).metrics.registry), media_type=CONTENT_TYPE_LATEST
    )
