"""The routes that take an image and answer at once."""

from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import FileResponse, JSONResponse

from unsalt_service.api import negotiation
from unsalt_service.api.openapi import IMAGE, OF_PREVIEW, OF_RESULT, UPLOAD, headers, returns_image
from unsalt_service.api.routing import DirectRoute
from unsalt_service.api.schemas import (
    DenoiseQuery,
    DetectQuery,
    NoiseQuery,
    PreviewQuery,
    Report,
    ReviewQuery,
)
from unsalt_service.api.service import service_of
from unsalt_service.files.formats import FORMATS, FormatName
from unsalt_service.problems import Unprocessable
from unsalt_service.storage import PIECE_BYTES, Data
from unsalt_service.work import previews, salting
from unsalt_service.work.order import Order
from unsalt_service.work.review import as_form
from unsalt_service.work.scheduler import Task

router = APIRouter(tags=["images"], route_class=DirectRoute)


class FromDisk(FileResponse):
    chunk_size = PIECE_BYTES


def image_order(request: Request, query: DenoiseQuery) -> Order:
    formats = (
        (query.format,)
        if query.format
        else negotiation.image_formats(request.headers.get("accept", ""))
    )
    return replace(query.order("image", formats), strip_metadata=query.strip_metadata)


def result_headers(report: dict[str, Any], seconds: dict[str, float]) -> dict[str, str]:
    return {
        "X-Unsalt-Backend": report["backend"],
        "X-Unsalt-Density": f"{report['density']:.6g}",
        "Server-Timing": ", ".join(
            f"{stage};dur={1e3 * time:.1f}" for stage, time in seconds.items()
        ),
        "Vary": "Accept",
    }


@router.post("/denoise", openapi_extra=UPLOAD, **returns_image(*OF_RESULT))
async def denoise(request: Request, query: Annotated[DenoiseQuery, Query()]) -> Response:
    """Find the impulse noise in an image and repair it. Only the repaired pixels change."""
    result = await service_of(request).perform(request, image_order(request, query))
    assert result.image is not None
    return _image(*result.image, result_headers(result.report, result.seconds))


@router.post(
    "/detect",
    openapi_extra=UPLOAD,
    response_model=Report,
    responses={200: {"content": {negotiation.JSON: {}, **IMAGE}, "headers": headers(*OF_RESULT)}},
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
    told = result_headers(result.report, result.seconds)
    return _image(*result.mask, told) if result.mask else JSONResponse(result.report, headers=told)


@router.post("/preview", openapi_extra=UPLOAD, **returns_image(*OF_PREVIEW))
async def preview(request: Request, query: Annotated[PreviewQuery, Query()]) -> Response:
    """Show one frame of any image as an upright 8-bit PNG."""
    if (query.low is None) != (query.high is None):
        raise Unprocessable("give both low and high, or neither")
    window = None if query.low is None or query.high is None else (query.low, query.high)
    service, scratch = service_of(request), request.state.slot.scratch
    dataset = tuple(query.dataset)
    inputs, demand = await service.receive(request, Order(dataset=dataset))
    shown = await service.compute(
        request,
        lambda _: previews.preview(
            inputs.file, query.frame, window, query.orientation, dataset, scratch
        ),
        demand,
    )
    return _image("png", *shown)


@router.post("/noise", openapi_extra=UPLOAD, **returns_image())
async def noise(request: Request, query: Annotated[NoiseQuery, Query()]) -> Response:
    """Add salt and pepper to an image, to have something to try."""
    service, scratch = service_of(request), request.state.slot.scratch
    dataset = tuple(query.dataset)
    inputs, demand = await service.receive(
        request, Order(dataset=dataset), salting.NOISE_BYTES_PER_SAMPLE
    )
    name, body = await service.compute(
        request,
        lambda _: salting.salted(inputs.file, query.density, query.seed, dataset, scratch),
        demand,
    )
    return _image(name, body, {})


@router.post("/review", include_in_schema=False)
async def review(request: Request, query: Annotated[ReviewQuery, Query()]) -> Response:
    """The page's own route: all of the above for one upload."""
    service, scratch = service_of(request), request.state.slot.scratch
    order = replace(query.order("both"), strip_metadata=query.strip_metadata)
    inputs, demand = await service.receive(request, order, salting.NOISE_BYTES_PER_SAMPLE)

    def work(task: Task) -> Response:
        sent = inputs
        if query.density:
            _, salted = salting.salted(inputs.file, query.density, 0, order.dataset, scratch)
            sent = replace(inputs, file=salted)
        result = service.carry_out(sent, order, task, scratch)
        form = as_form(sent.file, order, result, scratch, task.check)
        return _answer(*form, result_headers(result.report, result.seconds))

    answer: Response = await service.compute(request, work, demand)
    return answer


def _image(name: FormatName, body: Data, told: dict[str, str]) -> Response:
    return _answer(FORMATS[name].media_type, body, told)


def _answer(media_type: str, body: Data, told: dict[str, str]) -> Response:
    if isinstance(body, bytes):
        return Response(body, headers=told, media_type=media_type)
    return FromDisk(body.path, headers=told, media_type=media_type)
