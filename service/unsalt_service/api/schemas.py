"""Query parameters and JSON answers. The engine's options are taken from `unsalt.Options`."""

from dataclasses import fields
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_origin, get_type_hints

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, create_model

from unsalt import Options
from unsalt.report import Kind
from unsalt_service.files.formats import FormatName
from unsalt_service.work.order import (
    CHANNEL_AXIS_HELP,
    DATASET_HELP,
    STRIP_HELP,
    Order,
    Want,
    parse_channel_axis,
    parse_format,
    parse_values,
    parse_word,
)
from unsalt_service.work.store import Stage

AS_WORD, AS_FORMAT = BeforeValidator(parse_word), BeforeValidator(parse_format)


class Query(BaseModel):
    """A misspelt option is an error, not a silent default."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    dataset: list[str] = Field([], description=DATASET_HELP)


def _option_fields() -> dict[str, Any]:
    hints, found = get_type_hints(Options), {}
    hints["values"] = Annotated[list[int | float], BeforeValidator(parse_values)]
    for option in fields(Options):
        low, high = option.metadata.get("range", (None, None))
        described = Field(option.default, description=option.metadata["help"], ge=low, le=high)
        hint = hints[option.name]
        hint = Annotated[hint, AS_WORD] if get_origin(hint) is Literal else hint
        found[option.name] = (hint, described)
    return found


if TYPE_CHECKING:
    OptionsQuery = Query
else:
    OptionsQuery = create_model("OptionsQuery", __base__=Query, **_option_fields())


class _ImageQuery(OptionsQuery):
    channel_axis: Annotated[str, Field(pattern="^(auto|none|-?[0-9]{1,2})$"), AS_WORD] = Field(
        "auto", description=CHANNEL_AXIS_HELP
    )

    def options(self) -> Options:
        return Options(**{option.name: getattr(self, option.name) for option in fields(Options)})

    def order(self, want: Want, formats: tuple[FormatName | None, ...] = (None,)) -> Order:
        axis = parse_channel_axis(self.channel_axis)
        return Order(self.options(), want, formats, axis, tuple(self.dataset))


class DenoiseQuery(_ImageQuery):
    format: Annotated[FormatName, AS_FORMAT] | None = Field(
        None, description="By default the input's, or PNG after a lossy one."
    )
    strip_metadata: bool = Field(False, description=STRIP_HELP)


class ReviewQuery(_ImageQuery):
    density: float = Field(0, ge=0, le=1, description="Of salt and pepper to add first.")
    strip_metadata: bool = False


class DetectQuery(_ImageQuery):
    format: Annotated[Literal["json", FormatName], AS_FORMAT] | None = Field(
        None, description="JSON for the report, which is the default, or a format for the mask."
    )


class PreviewQuery(Query):
    frame: int = Field(0, ge=0)
    low: float | None = Field(None, description="The value shown as black. Give both or neither.")
    high: float | None = Field(None, description="The value shown as white.")
    orientation: int | None = Field(None, ge=1, le=8, description="Overrides the file's EXIF.")


class NoiseQuery(Query):
    density: float = Field(0.5, ge=0, le=1)
    seed: int | None = Field(None, ge=0)


class PlaneReport(BaseModel):
    frame: int
    channel: int
    kind: Kind
    values: list[int | float]
    ranges: list[list[int | float]]
    density: float
    count: int
    notes: list[str] = []
    dataset: str | None = Field(None, description="Its FITS extension or HDF5 data set.")


class Report(BaseModel):
    kind: Kind = Field(description="That of the plane with the most noise.")
    values: list[int | float]
    density: float
    count: int
    samples: int
    backend: str
    notes: list[str] = Field([], description="What was seen and left alone.")
    planes: list[PlaneReport]


class ProblemDocument(BaseModel):
    """RFC 9457. For a limit it also has `limit` and `setting`."""

    model_config = ConfigDict(extra="allow")

    type: str
    title: str
    status: int
    detail: str


class JobStatus(BaseModel):
    id: str
    state: Stage
    progress: float = Field(ge=0, le=1)
    attempts: int
    created: datetime
    expires: datetime | None = Field(description="Set when the job ends.")
    report: Report | None
    error: ProblemDocument | None
