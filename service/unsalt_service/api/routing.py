"""A quicker way from a request to an endpoint that takes only it and a model of its query."""

from collections.abc import Callable, Coroutine
from typing import Any, get_origin, get_type_hints

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from pydantic import ValidationError
from starlette.datastructures import QueryParams

from unsalt_service.api.schemas import Query


class DirectRoute(APIRoute):
    """FastAPI still describes it. Its own handler would study each field anew for each request."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        model = get_type_hints(self.endpoint)["query"]

        async def handle(request: Request) -> Response:
            response: Response = await self.endpoint(request, _parse(model, request.query_params))
            return response

        return handle


def _parse(model: type[Query], given: QueryParams) -> Query:
    def value(name: str) -> str | list[str]:
        field = model.model_fields.get(name)
        return (
            given.getlist(name) if field and get_origin(field.annotation) is list else given[name]
        )

    try:
        return model.model_validate({name: value(name) for name in given})
    except ValidationError as error:
        faults = [{**each, "loc": ("query", *each["loc"])} for each in error.errors()]
        raise RequestValidationError(faults) from None
