"""The public functions."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain, product
from typing import Any

import numpy as np

from unsalt import backends
from unsalt.errors import BackendError, InputError
from unsalt.layout import KERNEL_DTYPES, Array, ChannelAxis, as_array, on_device
from unsalt.noise import add_noise
from unsalt.options import BackendName, Detector, Method, Mosaic, Options, Polarity, as_numbers
from unsalt.pipeline import run
from unsalt.report import Detection, Outcome


def denoise(
    image: Array,
    *,
    method: Method = Options.method,
    detector: Detector = Options.detector,
    values: Iterable[float] | None = None,
    sensitivity: float = Options.sensitivity,
    polarity: Polarity = Options.polarity,
    mosaic: Mosaic = Options.mosaic,
    entropy_threshold: float = Options.entropy_threshold,
    correlation_threshold: float = Options.correlation_threshold,
    backend: BackendName = Options.backend,
    mask: Array | None = None,
    protect: Array | None = None,
    channel_axis: ChannelAxis = "auto",
) -> Array:
    """Find the impulse noise in an image and repair it. Every other pixel is kept bit for bit.

    Parameters
    ----------
    image : ([frames...,] rows, columns[, channels]) NumPy or CuPy array
        Integers or floats. NaN and infinity count as corrupted. It is never modified.
    method, detector, values, sensitivity, polarity, mosaic, backend
        See `Options`, which also describes the two thresholds.
    mask, protect : array, optional
        True where a pixel is known to be bad, and where it must not change; `protect` wins. Each
        has the image's shape, or leaves out the channels, or the frames and the channels.
    channel_axis : int, None or "auto"
        With "auto", the last of three or more axes holds channels if its length is 4 or less.

    Returns
    -------
    array
        Of the image's shape and dtype, and on the device if the image was.

    References
    ----------
    H. Hosseini and F. Marvasti, "Fast restoration of natural images corrupted by high-density
    impulse noise".

    Examples
    --------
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
        entropy_threshold=entropy_threshold,
        correlation_threshold=correlation_threshold,
        backend=backend,
    )
    return _run(image, options, mask, protect, channel_axis=channel_axis, flags=False).image


def detect(
    image: Array,
    *,
    detector: Detector = Options.detector,
    values: Iterable[float] | None = None,
    sensitivity: float = Options.sensitivity,
    polarity: Polarity = Options.polarity,
    mosaic: Mosaic = Options.mosaic,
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
        entropy_threshold=entropy_threshold,
        correlation_threshold=correlation_threshold,
        backend=backend,
    )
    return _run(image, options, mask, protect, channel_axis=channel_axis, restore=False).detection


def restore(
    image: Array,
    mask: Array,
    *,
    method: Method = Options.method,
    mosaic: Mosaic = Options.mosaic,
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
        method=method, mosaic=mosaic, correlation_threshold=correlation_threshold, backend=backend
    )
    if mask is None:
        raise InputError("restore needs a mask; denoise finds one by itself")
    return _run(image, options, mask, channel_axis=channel_axis, search=False, flags=False).image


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
) -> Outcome:
    """`denoise` and `detect` in one pass, for programs that want both or need to watch.

    `progress` is given the share done before each tile and frame, possibly from several threads.
    If it raises, the work stops and the exception comes out of this call. `device` numbers the GPU
    for a NumPy image; other back ends ignore it.
    """
    return _run(
        image,
        options,
        mask,
        protect,
        device,
        channel_axis=channel_axis,
        restore=restore,
        listener=progress,
    )


def warm_up(backend: BackendName = "auto", *, device: int | None = None) -> tuple[str, int]:
    """Compile or load every kernel, so that no later call waits. `device` spares other GPUs.

    Returns the back end's name, and how many devices it has.
    """
    chosen = backends.select(backend, device)
    ramp = np.add.outer(np.arange(48), np.arange(64)) + 40
    ramp[:16, :16] = 255  # true white
    hole = np.zeros(ramp.shape, bool)
    hole[24:, 32:] = True
    grainy = np.random.default_rng(0).normal(100, 5, (64, 64))
    devices = range(chosen.count()) if device is None else [device]
    for each, dtype in product(devices, KERNEL_DTYPES):
        salted = add_noise(ramp.astype(dtype), 0.3, values=(0, 255), seed=0)
        for image, mask, options in (
            (salted, None, Options(detector="entropy", method="aim")),
            (salted, hole, Options(polarity="bright")),
            (np.dstack([salted, salted[::-1]]), None, Options(detector="outliers", method="best")),
            (grainy.astype(dtype), np.eye(64), Options(detector="outliers")),
        ):
            process(image, replace(options, backend=backend), mask=mask, device=each)
    return chosen.name, chosen.count()


def check_backends() -> dict[str, str | None]:
    """For each back end, best first: None if it works on this host, or else the reason."""
    reasons: dict[str, str | None] = {}
    for name in backends.PREFERENCE:
        try:
            restore(np.zeros((2, 2), np.uint8), np.eye(2), backend=name)
            reasons[name] = None
        except BackendError as error:
            reasons[name] = str(error).removeprefix(f"the {name} back end ")
    return reasons


def _run(
    image: Array,
    options: Options,
    mask: Array | None,
    protect: Array | None = None,
    device: int | None = None,
    **how: Any,
) -> Outcome:
    """When a GPU runs out of memory, try smaller tiles, and then the CPU if the choice is ours."""
    image = as_array(image)
    homes = [array.device.id for array in (image, mask, protect) if on_device(array)]
    if homes and options.backend not in ("auto", "cuda"):
        raise InputError(f"a CuPy array needs the cuda back end, not {options.backend}")
    chosen = (
        backends.select("cuda", homes[0]) if homes else backends.select(options.backend, device)
    )
    attempts = chosen.attempts(device)
    if chosen.name == "cuda" and options.backend == "auto" and not homes:
        attempts = chain(attempts, (backends.select(name) for name in backends.PREFERENCE[1:2]))
    for backend in attempts:
        try:
            return run(backend, image, options, mask=mask, protect=protect, **how)
        except MemoryError as error:
            reason = f"the {backend.name} back end ran out of memory: {error}"
        backends.log.warning(reason)
    raise MemoryError(reason)
