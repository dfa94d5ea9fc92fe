"""Frames on their way from a reader through the engine to a writer, a few at a time."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np

import unsalt
from unsalt_service.files import palettes
from unsalt_service.files.document import Document, Page
from unsalt_service.files.formats import SCIENCE
from unsalt_service.files.frames import Frames
from unsalt_service.storage import Scratch
from unsalt_service.work import masks
from unsalt_service.work.order import Inputs, Order
from unsalt_service.work.relay import Clock, ahead
from unsalt_service.work.report import Tally

AHEAD_SAMPLES, MOST_AHEAD = 2**20, 64  # small frames go by the engine's batch

Filtered = tuple[np.ndarray, bool]  # a frame, and whether it has changed


class Abandoned(Exception):
    """Stops the engine's thread when the writer has given up."""


class Arrival(NamedTuple):
    series: tuple[int, int]  # frames can be neighbours only within one
    options: unsalt.Options
    page: Page
    frame: np.ndarray
    known: np.ndarray | None
    protected: np.ndarray | None


class Flow:
    """Within `running`, whoever takes the restored pages' frames, in order, drives it all."""

    def __init__(self, document: Document, order: Order, scratch: Scratch, clock: Clock) -> None:
        self._document, self._order, self._scratch, self._clock = document, order, scratch, clock
        self._total = sum(len(page.pixels) for page in document.pages)
        self._done, self._stopped = 0.0, False
        self._failures: list[Exception] = []
        self._results: Iterator[Filtered] = iter(())
        self.tally = Tally()
        self.flags = masks.Flags(document, scratch) if order.want in ("mask", "both") else None

    @contextmanager
    def running(
        self, inputs: Inputs, progress: Callable[[float], None], device: int | None
    ) -> Iterator[list[Page]]:
        """Gives the restored pages."""
        document, clock = self._document, self._clock
        largest = max(math.prod(page.pixels.shape[1:]) for page in document.pages)
        depth = min(max(AHEAD_SAMPLES // largest, 1), MOST_AHEAD) * (self._total > 1)

        def report(done: float = 0.0) -> None:
            if self._stopped:
                raise Abandoned
            self._done = max(self._done, done)
            progress(self._done / self._total)

        try:
            with ExitStack() as stack:
                with clock.timing("decode"):
                    marks = [
                        stack.enter_context(
                            masks.opened(data, name, document, self._order, self._scratch)
                        )
                        for name, data in (("mask", inputs.mask), ("protect", inputs.protect))
                    ]
                reading = stack.enter_context(closing(self._read(*marks)))
                arrivals = stack.enter_context(ahead(clock.working("decode", reading), depth))
                filtering = self._filter(clock.waiting("filter", arrivals), report, device)
                stack.enter_context(closing(filtering))
                results = stack.enter_context(ahead(clock.working("filter", filtering), depth))
                stack.callback(setattr, self, "_stopped", True)
                self._results = self._noted(clock.waiting("encode", results))
                with clock.timing("encode"):
                    yield [self._restored(page, report) for page in document.pages]
                    self.finish()
                progress(1.0)
        except Exception:
            if self._failures:  # a writer may have taken it for a fault of its own
                raise self._failures.pop() from None
            raise
        finally:
            self._results = iter(())

    def finish(self) -> None:
        """Filter whatever nobody has asked for."""
        deque(self._results, maxlen=0)
        if self._order.restores:
            self.tally.require_clean_pixels()

    def _read(self, *marks: Iterator[np.ndarray | None]) -> Generator[Arrival]:
        document = self._document
        for number, page in enumerate(document.pages):
            apart = document.album or not document.related
            options = _options_for(page, document, self._order.options)
            for position, frame in enumerate(page.pixels):
                series = number * apart, position // (page.run or len(page.pixels))
                known, protected = map(next, marks)
                if page.blank is not None:  # what is both is left, and nothing is estimated from it
                    blank = frame == page.blank
                    known = blank if known is None else known | blank
                    if options.nan == "keep":
                        protected = blank if protected is None else protected | blank
                yield Arrival(series, options, page, frame, known, protected)

    def _filter(
        self, arrivals: Iterator[Arrival], report: Callable[[float], None], device: int | None
    ) -> Generator[Filtered]:
        for (_, options), series in groupby(arrivals, lambda arrival: arrival[:2]):
            inside: deque[Arrival] = deque()
            before = self.tally.frames
            outcomes = unsalt.stream(
                _admitted(series, inside),
                options,
                masks=_newest(inside, "known"),
                protects=_newest(inside, "protected"),
                channel_axis=-1,
                restore=self._order.restores,
                progress=lambda done, before=before: report(before + done),  # type: ignore[misc]
                device=device,
                wait=self._order.wait,
            )
            for outcome in outcomes:
                _, _, page, frame, *_ = inside.popleft()
                self.tally.add(page, outcome)
                if self.flags:
                    self.flags.add(outcome.detection.mask)
                yield _put_back(page, frame, outcome) if self._order.restores else (frame, False)

    def _noted(self, results: Iterator[Filtered]) -> Iterator[Filtered]:
        with self._noting():
            yield from results

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._failures.append(error)
            raise

    def _restored(self, page: Page, check: Callable[[], None]) -> Page:
        """Until a frame changes, nothing need be written. Those before it are then read again."""
        unchanged: int | None = None
        first: list[np.ndarray] = []

        def changed() -> bool:
            nonlocal unchanged
            if unchanged is None:
                unchanged = 0
                while unchanged < len(page.pixels) and not first:
                    frame, differs = next(self._results)
                    first.extend([frame] * differs)
                    unchanged += not differs
            return unchanged < len(page.pixels)

        def read(start: int) -> Iterator[np.ndarray]:
            rest = changed()
            assert unchanged is not None
            assert start == 0
            for frame in islice(page.pixels, unchanged):
                with self._noting():
                    check()
                yield frame
            if rest:
                yield first.pop()
                for _ in range(unchanged + 1, len(page.pixels)):
                    yield next(self._results)[0]

        return replace(page, pixels=Frames(page.pixels.shape, page.pixels.dtype, read, changed))


def _admitted(series: Iterator[Arrival], inside: deque[Arrival]) -> Iterator[np.ndarray]:
    for arrival in series:
        inside.append(arrival)
        page = arrival.page
        yield arrival.frame[..., page.filtered] if page.alpha else arrival.frame


def _newest(inside: deque[Arrival], field: str) -> Iterator[Any]:
    """The engine takes each frame before its masks. `itertools.tee` would hold dozens of them."""
    while True:
        yield getattr(inside[-1], field)


def _options_for(page: Page, document: Document, options: unsalt.Options) -> unsalt.Options:
    if options.nan == "auto":
        options = replace(options, nan="keep" if document.format in SCIENCE else "repair")
    if page.scale and page.scale[0] < 0 and options.polarity != "both":
        options = replace(options, polarity="dark" if options.polarity == "bright" else "bright")
    if options.values is None:
        return options
    return replace(options, values=tuple(map(page.shown, options.values)))


def _put_back(page: Page, frame: np.ndarray, outcome: unsalt.Outcome) -> Filtered:
    if outcome.detection.count == 0:
        return frame, False
    image, flagged = outcome.image, outcome.detection.mask
    before = frame[..., page.filtered] if page.alpha else frame
    palettes.snap(page, frame, image, flagged)
    if page.blank is not None:  # a repair must not come to mean "no data"
        step = 1 if page.blank < np.iinfo(image.dtype).max else -1
        if (struck := (image == page.blank) & (before != page.blank)).any():
            image[struck] = page.blank + step
    if np.array_equal(before, image, equal_nan=before.dtype.kind == "f"):
        return frame, False
    if page.alpha:
        image, colours = frame.copy(), image
        image[..., page.filtered] = colours
    return image, True
