"""The public functions."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, product, repeat

import numpy as np

from unsalt import selection
from unsalt.errors import BackendError, InputError
from unsalt.exercises import exercises
from unsalt.filtering import Task
from unsalt.frames import Block, Frame, slabs
from unsalt.layout import KERNEL_DTYPES, Array, ChannelAxis, Layout, as_array, check_image
from unsalt.options import (
    BackendName,
    Detector,
    Frames,
    Method,
    Mosaic,
    Nan,
    Options,
    Polarity,
    as_numbers,
)
from unsalt.pipeline import Done, run
from unsalt.report import Detection, Outcome, require_clean_pixels


def denoise(
    image: Array,
    *,
    method: Method = Options.method,
    detector: Detector = Options.detector,
    values: Iterable[float] | None = None,
    sensitivity: float = Options.sensitivity,
    polarity: Polarity = Options.polarity,
    mosaic: Mosaic = Options.mosaic,
    frames: Frames = Options.frames,
    nan: Nan = Options.nan,
    entropy_threshold: float = Options.entropy_threshold,
    correlation_threshold: float = Options.correlation_threshold,
    backend: BackendName = Options.backend,
    mask: Array | None = None,
    protect: Array | None = None,
    channel_axis: ChannelAxis = "auto",
    out: Array | None = None,
) -> Array:
    """Find the impulse noise in an image and repair it. Every other pixel is kept bit for bit.

    Parameters
    ----------
    image : ([frames...,] rows, columns[, channels]) NumPy or CuPy array
        Integers or floats. NaN and infinity count as corrupted. It is never modified.
    method, detector, values, sensitivity, polarity, mosaic, frames, nan, backend
        See `Options`, which also describes the two thresholds.
    mask, protect : array, optional
        True where a pixel is known to be bad, and where it must not change; `protect` wins. Each
        has the image's shape, or leaves out the channels, or the frames and the channels.
    channel_axis : int, None or "auto"
        With "auto", the last of three or more axes holds channels if its length is 4 or less.
    out : array, memory map, HDF5 data set or Zarr array, optional
        Where the result goes. The image may then be any of those too, or `out` itself. It is read
        and written a few frames at a time, so it can be far larger than memory.

    Returns
    -------
    array
        Of the image's shape and dtype, and on the device if the image was. Or `out`.

    References
    ----------
    H. Hosseini and F. Marvasti, "Fast restoration of natural images corrupted by high-density
    impulse noise".

    Examples
    --------
    >>> from unsalt import add_noise
    >>> ramp = np.add.outer(np.arange(60), np.arange(90)).astype(np.uint8) + 50
    >>> noisy = add_noise(ramp, 0.5, seed=0)
    >>> float(np.median(abs(denoise(noisy).astype(int) - ramp)))
    0.0
    """
    options = Options(
        method=method,
        detector=detector,
        values=None if values is None else as_numbers(values),
        sensitivity=sensitivity,
        polarity=polarity,
        mosaic=mosaic,
        frames=frames,
        nan=nan,
        entropy_threshold=entropy_threshold,
        correlation_threshold=correlation_threshold,
        backend=backend,
    )
    if out is not None:
        return _run_into(out, image, Task(options), mask, protect, channel_axis)
    return _run(image, Task(options), mask, protect, channel_axis, flags=False).image


def detect(
    image: Array,
    *,
    detector: Detector = Options.detector,
    values: Iterable[float] | None = None,
    sensitivity: float = Options.sensitivity,
    polarity: Polarity = Options.polarity,
    mosaic: Mosaic = Options.mosaic,
    frames: Frames = Options.frames,
    nan: Nan = Options.nan,
    entropy_threshold: float = Options.entropy_threshold,
    correlation_threshold: float = Options.correlation_threshold,
    backend: BackendName = Options.backend,
    mask: Array | None = None,
    protect: Array | None = None,
    channel_axis: ChannelAxis = "auto",
) -> Detection:
    """Find the corrupted pixels, and say what kind of noise they are. Arguments are `denoise`'s.

    Examples
    --------
    >>> from unsalt import add_noise
    >>> ramp = np.add.outer(np.arange(60), np.arange(90)).astype(np.uint8) + 50
    >>> found = detect(add_noise(ramp, 0.5, seed=0))
    >>> found.kind, found.values, round(found.density, 1)
    ('salt-and-pepper', (0, 255), 0.5)
    """
    options = Options(
        detector=detector,
        values=None if values is None else as_numbers(values),
        sensitivity=sensitivity,
        polarity=polarity,
        mosaic=mosaic,
        frames=frames,
        nan=nan,
        entropy_threshold=entropy_threshold,
        correlation_threshold=correlation_threshold,
        backend=backend,
    )
    return _run(image, Task(options), mask, protect, channel_axis, restore=False).detection


def restore(
    image: Array,
    mask: Array,
    *,
    method: Method = Options.method,
    mosaic: Mosaic = Options.mosaic,
    frames: Frames = Options.frames,
    nan: Nan = Options.nan,
    correlation_threshold: float = Options.correlation_threshold,
    backend: BackendName = Options.backend,
    channel_axis: ChannelAxis = "auto",
) -> Array:
    """Repair the pixels where `mask` is True, and any NaN or infinity. Arguments are `denoise`'s.

    Examples
    --------
    >>> image = np.array([[10, 10, 10], [10, 99, 10]], np.uint8)
    >>> restore(image, image == 99).tolist()
    [[10, 10, 10], [10, 10, 10]]
    """
    options = Options(
        method=method,
        mosaic=mosaic,
        frames=frames,
        nan=nan,
        correlation_threshold=correlation_threshold,
        backend=backend,
    )
    if mask is None:
        raise InputError("restore needs a mask; denoise finds one by itself")
    return _run(image, Task(options, search=False), mask, None, channel_axis, flags=False).image


def process(
    image: Array,
    options: Options,
    *,
    mask: Array | None = None,
    protect: Array | None = None,
    channel_axis: ChannelAxis = "auto",
    restore: bool = True,
    progress: Callable[[float], None] | None = None,
    device: int | None = None,
    wait: bool = True,
) -> Outcome:
    """`denoise` and `detect` in one pass, for programs that want both or need to watch.

    `progress` is given the share done before each tile and frame, possibly from several threads.
    If it raises, the work stops and the exception comes out of this call. `device` numbers the GPU
    for a NumPy image; other back ends ignore it. Without `wait`, `numpy` stands in for `cpu` while
    the kernels that are needed have not been compiled.
    """
    task = Task(options, wait=wait)
    return _run(
        image, task, mask, protect, channel_axis, restore=restore, progress=progress, device=device
    )


def stream(
    frames: Iterable[Array],
    options: Options = Options(),  # noqa: B008 (it is frozen)
    *,
    masks: Iterable[Array | None] | None = None,
    protects: Iterable[Array | None] | None = None,
    channel_axis: ChannelAxis = "auto",
    restore: bool = True,
    progress: Callable[[float], None] | None = None,
    device: int | None = None,
    wait: bool = True,
) -> Iterator[Outcome]:
    """`process` for frames that arrive one by one, with an outcome for each. It reads a few ahead.

    Successive frames of one shape and dtype are neighbours. `progress` is given the number done.
    A plane with no clean pixel passes through.

    Examples
    --------
    >>> from unsalt import add_noise
    >>> ramp = np.add.outer(np.arange(60), np.arange(90)).astype(np.uint8) + 50
    >>> frames = (add_noise(ramp, 0.5, seed=seed) for seed in range(3))
    >>> [outcome.detection.values for outcome in stream(frames)]
    [(0, 255), (0, 255), (0, 255)]
    """

    def frame(image: Array, mask: Array | None, protect: Array | None) -> Frame:
        block = _block(image, mask, protect, channel_axis, restore, True)
        if block.layout.frame_axes:
            raise InputError(
                f"stream takes single frames, but one has the shape {block.layout.shape}"
            )
        return next(block.frames())

    arriving = map(
        frame, frames, *(repeat(None) if each is None else each for each in (masks, protects))
    )
    for done in run(arriving, Task(options, wait=wait), device, progress):
        yield _outcome(done.frame.parcel, [done])


def warm_up(backend: BackendName = "auto", *, device: int | None = None) -> tuple[str, int]:
    """Compile or load every kernel, so that no later call waits. `device` spares other GPUs.

    Returns the back end's name, and how many devices it has.
    """
    chosen = selection.select(backend, device)
    devices = range(chosen.count()) if device is None else [device]
    for each, dtype in product(devices, KERNEL_DTYPES):
        for image, mask, options in exercises(dtype):
            process(image, replace(options, backend=backend), mask=mask, device=each)
    return chosen.name, chosen.count()


def check_backends() -> dict[str, str | None]:
    """For each back end, best first: None if it works on this host, or else the reason."""
    reasons: dict[str, str | None] = {}
    for name in selection.PREFERENCE:
        try:
            restore(np.zeros((2, 2), np.uint8), np.eye(2), backend=name)
            reasons[name] = None
        except BackendError as error:
            reasons[name] = str(error).removeprefix(f"the {name} back end ")
    return reasons


def _run(
    image: Array,
    task: Task,
    mask: Array | None,
    protect: Array | None,
    channel_axis: ChannelAxis,
    *,
    restore: bool = True,
    flags: bool = True,
    progress: Callable[[float], None] | None = None,
    device: int | None = None,
) -> Outcome:
    """Without `flags`, the mask stays on the device, and the detection has None for it."""
    block = _block(image, mask, protect, channel_axis, restore, flags)
    listener = progress and (lambda done: progress(done / block.layout.frames))
    outcome = _outcome(block, list(run(block.frames(), task, device, listener)))
    if restore:
        require_clean_pixels(outcome.detection.planes, in_all=not task.search)
    return outcome


def _run_into(
    out: Array,
    image: Array,
    task: Task,
    mask: Array | None,
    protect: Array | None,
    channel_axis: ChannelAxis,
) -> Array:
    image = image if isinstance(getattr(image, "dtype", None), np.dtype) else np.asarray(image)
    check_image(image)
    if tuple(getattr(out, "shape", ())) != image.shape or not np.can_cast(image.dtype, out.dtype):
        has = f"{out.dtype} {out.shape}" if hasattr(out, "shape") else type(out).__name__
        raise InputError(f"out must hold {image.dtype} in the shape {image.shape}, but is {has}")
    layout = Layout.of(image.shape, channel_axis)

    def blocks() -> Iterator[Block]:
        for index in slabs(layout, image):
            pixels = as_array(image[index]).copy()  # neighbours must outlast a write in place
            yield Block.read(layout, index, pixels, mask, protect).with_outputs(True, False)

    findings, done = [], 0
    for each in run(chain.from_iterable(block.frames() for block in blocks()), task):
        block, done = each.frame.parcel, done + 1
        findings += each.findings
        if done * each.frame.pixels.size == block.pixels.size:
            out[block.index], done = block.restored, 0
    require_clean_pixels(findings, in_all=False)
    return out


def _block(
    image: Array,
    mask: Array | None,
    protect: Array | None,
    channel_axis: ChannelAxis,
    restore: bool,
    flags: bool,
) -> Block:
    image = as_array(image)
    layout = Layout.of(image.shape, channel_axis)
    return Block.read(layout, layout.whole, image, mask, protect).with_outputs(restore, flags)


def _outcome(block: Block, done: list[Done]) -> Outcome:
    detection = Detection(
        block.flagged, tuple(finding for each in done for finding in each.findings)
    )
    slowest = max((each.backend for each in done), key=selection.PREFERENCE.index)
    return Outcome(block.pixels if block.restored is None else block.restored, detection, slowest)
