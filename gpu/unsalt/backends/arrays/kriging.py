"""Ordinary kriging from each masked pixel's nearest clean ones, in a metric of its own."""

import numpy as np

from unsalt.backends.base import Device
from unsalt.layout import Array

SAMPLES = 12  # more than this gained under 0.03 dB on the tuning images
RADIUS = 10  # holds 16 clean pixels on average at 95% noise, and always at least one
ROUNDNESS = 0.3  # the variogram is sqrt(d² + ROUNDNESS): smooth up close, linear further out
NUGGET = 0.02  # keeps the systems well conditioned in float32
ISOTROPY = 0.015  # limits the stretch of the metric along an edge, to about eight times
CHUNK = 2**14  # pixels solved at once by the array code

_square = np.mgrid[-RADIUS : RADIUS + 1, -RADIUS : RADIUS + 1].reshape(2, -1).T
_order = np.argsort((_square**2).sum(1), kind="stable")
OFFSETS = np.array([step for step in _square[_order] if 0 < step @ step <= RADIUS**2], np.int32)


def edge_metric(a: Array, b: Array, c: Array) -> tuple[Array, Array, Array]:
    """A structure tensor, scaled to determinant 1 so that steps along an edge are short.

    With the result, a step of (dy, dx) has the squared length a dy² + 2 b dy dx + c dx².
    """
    trace = a + c + np.float32(1e-12)
    a, b, c = a / trace + np.float32(ISOTROPY), b / trace, c / trace + np.float32(ISOTROPY)
    size = np.sqrt(a * c - b * b)
    return a / size, b / size, c / size


class Kriging(Device):
    def gradient_products(self, image: Array) -> Array:
        """Of (frame, channel, row, column): dy², dy dx and dx², summed over the channels."""
        padded = self.xp.pad(image, ((0, 0), (0, 0), (1, 1), (1, 1)), mode="edge")
        dy = padded[:, :, 2:, 1:-1] - padded[:, :, :-2, 1:-1]
        dx = padded[:, :, 1:-1, 2:] - padded[:, :, 1:-1, :-2]
        return self.xp.stack([dy * dy, dy * dx, dx * dx]).sum(2, keepdims=True)

    def krige(self, image: Array, mask: Array, tensor: Array) -> Array:
        """Predict the masked pixels of float32 (plane, row, column), along the edges.

        `tensor` is (3, plane, row, column), and holds `gradient_products`, smoothed.
        """
        xp = self.xp
        border = ((0, 0), (RADIUS, RADIUS), (RADIUS, RADIUS))
        clean, padded = xp.pad(~mask, border), xp.pad(image, border)
        offsets = self.upload(OFFSETS)
        strides = offsets[:, 0] * clean.shape[2] + offsets[:, 1]
        centres = xp.flatnonzero(xp.pad(mask, border))
        metrics = xp.stack(edge_metric(*tensor[:, mask]))
        predicted = xp.empty(len(centres), np.float32)
        for start in range(0, len(centres), CHUNK):
            part = slice(start, start + CHUNK)
            around = centres[part, None] + strides
            hidden = ~clean.ravel()[around]
            chosen = xp.argsort(hidden, axis=1, kind="stable")[:, :SAMPLES]
            predicted[part] = self._predict(
                padded.ravel()[xp.take_along_axis(around, chosen, axis=1)],
                offsets[chosen].astype(np.float32),
                ~xp.take_along_axis(hidden, chosen, axis=1),
                metrics[:, part],
            )
        result = image.copy()
        result[mask] = predicted
        return result

    def _predict(self, values: Array, places: Array, found: Array, metric: Array) -> Array:
        """Work in differences from the nearest sample, which makes the system positive definite."""
        xp = self.xp
        a, b, c = (part[:, None, None] for part in metric)

        def variogram(step: Array) -> Array:
            dy, dx = step[..., 0], step[..., 1]
            return xp.sqrt(a * dy * dy + 2 * b * dy * dx + c * dx * dx + ROUNDNESS)

        between = variogram(places[:, :, None] - places[:, None])
        between = between - NUGGET * xp.eye(SAMPLES, dtype=np.float32)
        target = variogram(places[:, :, None])[:, :, 0]
        first = between[:, 0, 1:] - between[:, 0, :1]
        system = first[:, :, None] + between[:, :1, 1:] - between[:, 1:, 1:]
        usable = found[:, 1:]
        identity = xp.eye(SAMPLES - 1, dtype=np.float32)
        system = xp.where(usable[:, :, None] & usable[:, None], system, identity)
        rises = (values[:, 1:] - values[:, :1]) * usable
        weights = xp.linalg.solve(system, rises[:, :, None])[:, :, 0]
        return values[:, 0] + (weights * (first + target[:, :1] - target[:, 1:])).sum(1)
