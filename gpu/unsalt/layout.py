"""From an image of any shape and dtype to a stack of planes that the kernels take, and back."""

import math
import sys
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from unsalt.errors import InputError

Array: TypeAlias = Any  # a NumPy or a CuPy array
Index: TypeAlias = tuple[slice, ...]
ChannelAxis: TypeAlias = int | Literal["auto"] | None

MOST_AUTO_CHANNELS = 4

# The kernels are compiled for five dtypes. Any other is widened to one that holds its values.
KERNEL_DTYPES = tuple(np.dtype(code) for code in ("u1", "u2", "i2", "f4", "f8"))


def on_device(array: object) -> bool:
    """Whether this is a CuPy array, found without importing CuPy."""
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def module_of(array: object) -> Any:
    return sys.modules["cupy"] if on_device(array) else np


def at_home(array: Any) -> AbstractContextManager[object]:
    """Within this, new CuPy arrays are made on the same device as `array`."""
    return array.device if on_device(array) else nullcontext()


def as_array(image: object) -> Array:
    array: Array = image if on_device(image) else np.asarray(image)
    check_image(array)
    return array


def check_image(array: Array) -> None:
    """It must hold real numbers, and at least one pixel. It need not be in memory."""
    if array.dtype.kind not in "buif" or array.dtype.itemsize > 8:
        raise InputError(f"an image must hold integers or floats, not {array.dtype}")
    if len(array.shape) < 2 or 0 in array.shape:
        raise InputError(f"an image needs two axes and a pixel, but its shape is {array.shape}")


def kernel_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return next(wider for wider in KERNEL_DTYPES if np.can_cast(dtype, wider))


def real_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The float type in which arithmetic on a kernel dtype loses nothing."""
    return np.dtype(np.float64 if dtype == np.float64 else np.float32)


def narrow(planes: Array, dtype: np.dtype[Any]) -> Array:
    """Undo the widening to a kernel dtype."""
    if dtype.kind in "iu" and planes.dtype.kind == "f":
        limits = np.iinfo(dtype)
        # As a float, the greatest 64-bit integer rounds up to one that does not fit.
        top = limits.max if dtype.itemsize < 8 else math.nextafter(limits.max, 0)
        planes = planes.round().clip(limits.min, top)
    return planes.astype(dtype, copy=False)


@dataclass(frozen=True)
class Layout:
    """Which axes of an image are its frames, channels, rows and columns."""

    shape: tuple[int, ...]
    channel_axis: int | None

    @classmethod
    def of(cls, shape: tuple[int, ...], channel_axis: ChannelAxis) -> "Layout":
        ndim = len(shape)
        if channel_axis == "auto":
            channel_axis = -1 if ndim > 2 and shape[-1] <= MOST_AUTO_CHANNELS else None
        if channel_axis is None:
            return cls(shape, None)
        if ndim < 3 or channel_axis not in range(-ndim, ndim):
            raise InputError(f"channel_axis={channel_axis!r} does not fit the shape {shape}")
        return cls(shape, channel_axis % ndim)

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def plane(self) -> tuple[int, int]:
        height, width = self._without_channels[-2:]
        return height, width

    @property
    def frames(self) -> int:
        return math.prod(self._without_channels[:-2])

    @property
    def frame_axes(self) -> list[int]:
        return [axis for axis in range(len(self.shape)) if axis != self.channel_axis][:-2]

    @property
    def whole(self) -> Index:
        return tuple(slice(0, length) for length in self.shape)

    def split(self, image: Array) -> Array:
        """View an image, or some of its frames, as (frames..., channel, row, column)."""
        return image[..., None, :, :] if self.channel_axis is None else image.transpose(self._order)

    def fit(self, shape: tuple[int, ...], name: str) -> list[int]:
        """A mask's shape in the image's axes. One may serve all frames, all channels, or both."""
        full = [1 if axis is None else shape[axis] for axis in self._axes_of(shape)]
        spatial = self._order[-2:]
        if len(shape) > len(self.shape) or any(
            length != self.shape[axis] and (length != 1 or axis in spatial)
            for axis, length in enumerate(full)
        ):
            raise InputError(f"{name} has shape {shape}, but the image has {self.shape}")
        return full

    def spread(self, mask: Any, name: str, index: Index) -> Array:
        """The part of a mask that goes with `image[index]`, as booleans of the same shape."""
        mask = (
            mask
            if hasattr(mask, "dtype") and isinstance(mask.dtype, np.dtype)
            else np.asarray(mask)
        )
        if mask.dtype.kind not in "buif":
            raise InputError(f"{name} must hold booleans or numbers, not {mask.dtype}")
        full = self.fit(mask.shape, name)
        wanted = [at if length > 1 else slice(0, 1) for at, length in zip(index, full, strict=True)]
        part = mask[
            tuple(
                at
                for at, axis in zip(wanted, self._axes_of(mask.shape), strict=True)
                if axis is not None
            )
        ]
        xp = module_of(part)
        # Booleans are made anew too: Pillow's hold 255 for true, and the kernels expect 1.
        part = (xp.asarray(part) != 0).reshape([at.stop - at.start for at in wanted])
        return xp.broadcast_to(part, tuple(at.stop - at.start for at in index))

    def _axes_of(self, shape: tuple[int, ...]) -> list[int | None]:
        """For each of the image's axes, the one that a mask of this shape has for it, if any."""
        flat = self.channel_axis is not None and shape in (self.plane, self._without_channels)
        axes = [*[None] * (len(self.shape) - flat - len(shape)), *range(len(shape))][
            : len(self.shape)
        ]
        return [*axes[: self.channel_axis], None, *axes[self.channel_axis :]] if flat else axes

    @property
    def _without_channels(self) -> tuple[int, ...]:
        return tuple(n for axis, n in enumerate(self.shape) if axis != self.channel_axis)

    @property
    def _order(self) -> list[int]:
        order = [axis for axis in range(len(self.shape)) if axis != self.channel_axis]
        if self.channel_axis is not None:
            order.insert(-2, self.channel_axis)
        return order
