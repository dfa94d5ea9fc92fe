"""Frames flow through in batches, each with its neighbours, on a back end that has room for it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, groupby, islice

from unsalt import selection
from unsalt.backends.arrays import Backend
from unsalt.backends.patience import Uncompiled, waiting
from unsalt.errors import InputError
from unsalt.filtering import Task, filter_batch
from unsalt.frames import Frame
from unsalt.neighbours import WINDOW
from unsalt.noise import check_values
from unsalt.report import Finding
from unsalt.tiles import Progress

MOST_PLANES = 64  # in one batch, since each has a histogram of 256 kB


@dataclass(frozen=True)
class Done:
    """A frame whose outputs have been written."""

    frame: Frame
    findings: list[Finding]  # by channel
    backend: str


def run(
    frames: Iterable[Frame],
    task: Task,
    device: int | None = None,
    listener: Callable[[float], None] | None = None,
) -> Iterator[Done]:
    """Filter frames lazily and in order. `listener` is told how many are done."""
    number = 0
    for _, alike in groupby(frames, lambda frame: frame.likeness):
        following = iter(alike)
        first = next(following)
        backend, device = _choose(first, task, device)
        following = chain([first], following)
        following = _introduced(following) if task.options.frames == "auto" else following
        wanted = (frame for frame in following if not frame.onlooker)
        channels, height, width = first.pixels.shape
        size = max(min(backend.batch // (height * width), MOST_PLANES) // channels, 1)
        del first

        def work(batch: tuple[int, list[Frame]], backend: Backend = backend) -> list[Done]:
            start, members = batch
            return _filter(backend, members, start, task, Progress(listener, start, len(members)))

        while members := list(islice(wanted, size * backend.lanes)):
            batches = [(number + n, members[n : n + size]) for n in range(0, len(members), size)]
            with backend.session(members[0].pixels, device):
                results = backend.map_batches(work, batches, members[0].pixels)
            number += len(members)
            yield from chain.from_iterable(results)


def _choose(frame: Frame, task: Task, device: int | None) -> tuple[Backend, int | None]:
    """The back end and the device for frames like this one."""
    options = task.options
    if options.values is not None:
        check_values(frame.pixels.dtype, options.values)
    if options.mosaic == "bayer" and len(frame.pixels) > 1:
        raise InputError(f"mosaic=bayer needs one channel, but there are {len(frame.pixels)}")
    if not (resident := frame.resident):
        return selection.select(options.backend, device), device
    if options.backend not in ("auto", "cuda"):
        raise InputError(f"a CuPy array needs the cuda back end, not {options.backend}")
    return selection.select("cuda", resident[0].device.id), resident[0].device.id


def _introduced(frames: Iterator[Frame]) -> Iterator[Frame]:
    """Give each frame its nearest neighbours: two on either side, or at an end the next four."""

    def met(index: int) -> Frame:
        others = (*window[:index], *window[index + 1 :])
        return replace(window[index], neighbours=others, place=index)

    window = list(islice(frames, WINDOW))
    yield from map(met, range(min(WINDOW // 2 + 1, len(window))))
    for frame in frames:
        window = [*window[1:], frame]
        yield met(WINDOW // 2)
    yield from map(met, range(WINDOW // 2 + 1, len(window)))


def _filter(
    chosen: Backend, frames: list[Frame], start: int, task: Task, progress: Progress
) -> list[Done]:
    """For want of memory, try smaller tiles and then the CPU. For want of kernels, `numpy`."""
    attempts, free = chosen.attempts(), task.options.backend == "auto" and not frames[0].resident
    if free and chosen.name == "cuda":
        attempts = chain(attempts, (selection.select(name) for name in selection.PREFERENCE[1:2]))
    for backend in attempts:
        try:
            with backend.watching(), waiting(task.wait):
                findings = filter_batch(backend, frames, start, task, progress)
            return [Done(*each, backend.name) for each in zip(frames, findings, strict=True)]
        except Uncompiled:
            return _filter(selection.select("numpy"), frames, start, task, progress)
        except MemoryError as error:
            reason = f"the {backend.name} back end ran out of memory: {error}"
        selection.log.warning(reason)
    raise MemoryError(reason)
