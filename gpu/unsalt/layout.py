"""From an image of any shape and dtype to a stack of planes that the kernels take, and back."""

import math
import sys
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from unsalt.errors import InputError

Array: TypeAlias = Any  # a NumPy or a CuPy array
ChannelAxis: TypeAlias = int | Literal["auto"] | None

MOST_AUTO_CHANNELS = 4

# The kernels are compiled for five dtypes. Any other is widened to one that holds its values.
KERNEL_DTYPES = tuple(np.dtype(code) for code in ("u1", "u2", "i2", "f4", "f8"))


def on_device(array: object) -> bool:
    """Whether this is a CuPy array, found without importing CuPy."""
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def as_array(image: object) -> Array:
    """Check that `image` is an array of real numbers with at least one pixel."""
    array: Array = image if on_device(image) else np.asarray(image)
    if array.dtype.kind not in "buif" or array.dtype.itemsize > 8:
        raise InputError(f"an image must hold integers or floats, not {array.dtype}")
    if array.ndim < 2 or array.size == 0:
        raise InputError(f"an image needs two axes and a pixel, but its shape is {array.shape}")
    return array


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

    def split(self, image: Array) -> Array:
        """Arrange an image as (frame, channel, row, column), as a view where its strides allow."""
        return image.transpose(self._order).reshape(self.frames, self.channels, *self.plane)

    def join(self, frames: Array) -> Array:
        """The inverse of `split`, in C order."""
        image = frames.reshape([self.shape[axis] for axis in self._order])
        image = image.transpose([self._order.index(axis) for axis in range(len(self.shape))])
        return image.astype(image.dtype, order="C", copy=False)

    def spread(self, mask: object, name: str) -> Array:
        """Like `split`, for a mask. One mask may serve all frames, all channels, or both."""
        array: Array = mask if on_device(mask) else np.asarray(mask)
        if array.dtype.kind not in "buif":
            raise InputError(f"{name} must hold booleans or numbers, not {array.dtype}")
        if self.channel_axis is not None and array.shape in (self.plane, self._without_channels):
            shape = [1] * (len(self.shape) - 1 - array.ndim) + list(array.shape)
            shape.insert(self.channel_axis, 1)
        else:
            shape = [1] * (len(self.shape) - array.ndim) + list(array.shape)
        spatial = self._order[-2:]
        if len(shape) != len(self.shape) or any(
            length != self.shape[axis] and (length != 1 or axis in spatial)
            for axis, length in enumerate(shape)
        ):
            raise InputError(f"{name} has shape {array.shape}, but the image has {self.shape}")
        xp = sys.modules["cupy"] if on_device(array) else np
        return self.split(
            xp.broadcast_to(array.astype(bool, copy=False).reshape(shape), self.shape)
        )

    @property
    def _without_channels(self) -> tuple[int, ...]:
        return tuple(n for axis, n in enumerate(self.shape) if axis != self.channel_axis)

    @property
    def _order(self) -> list[int]:
        order = [axis for axis in range(len(self.shape)) if axis != self.channel_axis]
        if self.channel_axis is not None:
            order.insert(-2, self.channel_axis)
        return order
