"""The routes for durable jobs."""

import asyncio
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from unsalt_service.api.images import FromDisk, image_order, result_headers
from unsalt_service.api.openapi import OF_RESULT, UPLOAD, headers, returns_image
from unsalt_service.api.schemas import DenoiseQuery, JobStatus
from unsalt_service.api.service import service_of
from unsalt_service.files.formats import FORMATS, FormatName
from unsalt_service.problems import NotFinished, Unprocessable
from unsalt_service.work.order import parse_format
from unsalt_service.work.store import Job, State, Store

router = APIRouter(prefix="/jobs", tags=["jobs"])


@router.post(
    "", status_code=202, openapi_extra=UPLOAD, responses={202: {"headers": headers("Location")}}
)
async def create_job(
    request: Request, response: Response, query: Annotated[DenoiseQuery, Query()]
) -> JobStatus:
    """Store the same work as `/denoise`, to be done in turn. It survives crashes and restarts."""
    service, order = service_of(request), image_order(request, query)
    inputs, demand = await service.receive(request, order, job=True)
    job = await asyncio.to_thread(service.jobs.store.create, inputs, order, demand.answer)
    status = await asyncio.to_thread(lambda: _status(service.jobs.store, job, job.state()))
    await service.jobs.announce(job)
    response.headers["Location"] = f"{request.scope.get('root_path', '')}/jobs/{job.id}"
    return status


@router.head("/{id}", include_in_schema=False)
@router.get("/{id}")
def get_job(request: Request, id: str) -> JobStatus:
    """A job's state and progress, and in the end its report or its error."""
    store = service_of(request).jobs.store
    return _status(store, *store.open(id))


@router.head("/{id}/result", include_in_schema=False)
@router.get("/{id}/result", **returns_image(*OF_RESULT))
def get_result(request: Request, id: str) -> Response:
    """The restored image, once the job is done. Its options were set when it was created."""
    job, state = service_of(request).jobs.store.open(id)
    if state.error:
        raise Unprocessable(f"the job failed: {state.error['detail']}")
    if state.report is None or state.format is None:
        raise NotFinished(f"the job is {state.state}")
    _refuse_options(request, state.format)
    told = result_headers(state.report, state.seconds or {})
    return FromDisk(
        job.folder / "result", headers=told, media_type=FORMATS[state.format].media_type
    )


@router.delete("/{id}", status_code=204)
def delete_job(request: Request, id: str) -> None:
    """Stop a job if it is running, and remove it with its files."""
    job, _ = service_of(request).jobs.store.open(id)
    job.delete()


def _refuse_options(request: Request, stored: FormatName) -> None:
    """Other parameters pass, since clients add them to get past caches."""
    for name, value in request.query_params.multi_items():
        if name in DenoiseQuery.model_fields and (name, parse_format(value)) != ("format", stored):
            raise Unprocessable(
                f"{name}: it is too late for this option; give it to POST /jobs. "
                f"This job's result is {stored.upper()}"
            )


def _status(store: Store, job: Job, state: State) -> JobStatus:
    expiry = store.expiry(state)
    return JobStatus.model_validate(
        vars(state)
        | {
            "id": job.id,
            "progress": 1.0 if state.state == "done" else job.progress(),
            "created": datetime.fromtimestamp(state.created, UTC),
            "expires": expiry and datetime.fromtimestamp(expiry, UTC),
        }
    )
