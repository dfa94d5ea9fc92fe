"""The routes that take an image and answer at once."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import FileResponse, JSONResponse

from unsalt_service.api import negotiation, uploads
from unsalt_service.api.schemas import DenoiseQuery, DetectQuery, NoiseQuery, PreviewQuery, Report
from unsalt_service.api.service import Service
from unsalt_service.files.formats import FORMATS, FormatName
from unsalt_service.problems import Unprocessable
from unsalt_service.storage import PIECE_BYTES, Data
from unsalt_service.work import demo
from unsalt_service.work.order import Order

UPLOAD = {"requestBody": uploads.OPENAPI_BODY}
# The docs page sends the first of these as Accept, and shows an answer that is an image.
_ARRAYS = [each.media_type for each in FORMATS.values() if not each.media_type.startswith("image/")]
IMAGE: dict[str, Any] = {
    kind: {"schema": {"type": "string", "format": "binary"}} for kind in ("image/*", *_ARRAYS)
}
RETURNS_IMAGE: dict[str, Any] = {"response_class": Response, "responses": {200: {"content": IMAGE}}}

router = APIRouter()


class FromDisk(FileResponse):
    chunk_size = PIECE_BYTES


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


def image_order(request: Request, query: DenoiseQuery) -> Order:
    formats = (
        (query.format,)
        if query.format
        else negotiation.image_formats(request.headers.get("accept", ""))
    )
    return query.order("image", formats)


def result_headers(report: dict[str, Any], seconds: dict[str, float]) -> dict[str, str]:
    return {
        "X-Unsalt-Backend": report["backend"],
        "X-Unsalt-Density": f"{report['density']:.6g}",
        "Server-Timing": ", ".join(
            f"{stage};dur={1e3 * time:.1f}" for stage, time in seconds.items()
        ),
        "Vary": "Accept",
    }


@router.post("/denoise", openapi_extra=UPLOAD, **RETURNS_IMAGE)
async def denoise(request: Request, query: Annotated[DenoiseQuery, Query()]) -> Response:
    """Find the impulse noise in an image and repair it. Only the repaired pixels change."""
    result = await service_of(request).perform(request, image_order(request, query))
    assert result.image is not None
    return _image(*result.image, result_headers(result.report, result.seconds))


@router.post(
    "/detect", openapi_extra=UPLOAD, response_model=Report, responses={200: {"content": IMAGE}}
)
async def detect(request: Request, query: Annotated[DetectQuery, Query()]) -> Response:
    """Report the noise in an image, or return the mask of its corrupted pixels as an image."""
    accept = request.headers.get("accept", "")
    if query.format == "json" or not (query.format or negotiation.prefers_image(accept)):
        order = query.order("report")
    else:
        formats = (query.format,) if query.format else negotiation.image_formats(accept)
        order = query.order("mask", formats)
    result = await service_of(request).perform(request, order)
    headers = result_headers(result.report, result.seconds)
    return (
        _image(*result.mask, headers)
        if result.mask
        else JSONResponse(result.report, headers=headers)
    )


@router.post("/preview", openapi_extra=UPLOAD, **RETURNS_IMAGE)
async def preview(request: Request, query: Annotated[PreviewQuery, Query()]) -> Response:
    """Show one frame of any image as an upright 8-bit PNG."""
    if (query.low is None) != (query.high is None):
        raise Unprocessable("give both low and high, or neither")
    window = None if query.low is None or query.high is None else (query.low, query.high)
    service, scratch, dataset = (
        service_of(request),
        request.state.slot.scratch,
        tuple(query.dataset),
    )
    inputs, demand = await service.receive(request, Order(dataset=dataset))
    shown = await service.compute(
        request,
        lambda _: demo.preview(
            inputs.file, query.frame, window, query.orientation, dataset, scratch
        ),
        demand,
    )
    return _image("png", *shown)


@router.post("/noise", openapi_extra=UPLOAD, **RETURNS_IMAGE)
async def noise(request: Request, query: Annotated[NoiseQuery, Query()]) -> Response:
    """Add salt and pepper to an image, to have something to try."""
    service, scratch, dataset = (
        service_of(request),
        request.state.slot.scratch,
        tuple(query.dataset),
    )
    inputs, demand = await service.receive(
        request, Order(dataset=dataset), demo.NOISE_BYTES_PER_SAMPLE
    )
    name, body = await service.compute(
        request,
        lambda _: demo.salted(inputs.file, query.density, query.seed, dataset, scratch),
        demand,
    )
    return _image(name, body, {})


def _image(name: FormatName, body: Data, headers: dict[str, str]) -> Response:
    if isinstance(body, bytes):
        return Response(body, headers=headers, media_type=FORMATS[name].media_type)
    return FromDisk(body.path, headers=headers, media_type=FORMATS[name].media_type)
