"""Wiener shrinkage in the short-time Fourier domain."""

from typing import NamedTuple

import numpy as np

from unsalt.backends.base import Device
from unsalt.layout import Array

QUIET = 1e-30  # keeps a window with no energy from dividing 0 by 0


class Round(NamedTuple):
    size: int  # of a window
    shift: tuple[int, int]  # of the windows' grid
    threshold: float


def sine_window(size: int) -> np.ndarray:
    """Its squares sum to one when copies overlap by half, so analysis and synthesis cancel."""
    return np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)


def mirrored(length: int, hop: int, shift: int) -> np.ndarray:
    """Indices that extend an axis by reflection to whole hops, so two windows cover each pixel."""
    hops = -(-(length + shift) // hop) + 2
    index = (np.arange(hops * hop) - hop - shift) % (2 * length)
    return np.minimum(index, 2 * length - 1 - index)


class Spectra(Device):
    def mix(self, image: Array, matrix: np.ndarray) -> Array:
        """Multiply the channels of (frame, channel, row, column) by each frame's own matrix."""
        weights = self.upload(matrix.astype(np.float32))[..., None, None]
        return sum(weights[:, :, c] * image[:, None, c] for c in range(image.shape[1]))

    def descend(
        self,
        image: Array,
        mask: Array,
        rounds: list[Round],
        stride: float,
        momentum: float,
        colours: np.ndarray | None,
    ) -> Array:
        """Move the masked pixels towards their shrunk selves, round after round."""
        ahead = image = image.copy()
        for each in rounds:
            shrunk = self.shrink_in(ahead, each, colours)
            ahead = self.advance(image, shrunk, mask, stride, momentum)
        return image

    def advance(
        self, image: Array, target: Array, mask: Array, stride: float, momentum: float
    ) -> Array:
        """Step in place, and return where the momentum leads. `target` may be overwritten."""
        change = (target - image) * (mask * np.float32(stride))
        image += change
        return image + momentum * change

    def shrink_in(self, image: Array, each: Round, colours: np.ndarray | None) -> Array:
        """`shrink`, in other colours if a matrix is given for each frame."""
        if colours is None:
            return self.shrink(image, *each)
        return self.mix(self.shrink(self.mix(image, colours), *each), np.linalg.inv(colours))

    def shrink(self, image: Array, size: int, shift: tuple[int, int], threshold: float) -> Array:
        """Damp the weak frequencies of float32 (frame, channel, row, column), window by window.

        A coefficient is halved when its amplitude is `threshold` times the root mean square of its
        window's, over all channels. A window's mean passes unchanged.
        """
        xp, hop = self.xp, size // 2
        height, width = image.shape[2:]
        rows = mirrored(height, hop, shift[0])
        columns = mirrored(width, hop, shift[1])
        padded = image.take(self.upload(rows), axis=2).take(self.upload(columns), axis=3)
        hops = padded.reshape(*image.shape[:2], -1, hop, len(columns) // hop, hop).swapaxes(3, 4)
        tall = xp.concatenate([hops[:, :, :-1], hops[:, :, 1:]], axis=4)
        windows = xp.concatenate([tall[:, :, :, :-1], tall[:, :, :, 1:]], axis=5)

        taper = np.outer(sine_window(size), sine_window(size))
        total, taper = float(taper.sum()), self.upload(taper)
        mean = (windows * taper).sum((4, 5), keepdims=True) / total
        detail = (windows - mean) * taper
        energy = (detail * detail).sum((4, 5), keepdims=True).mean(1, keepdims=True)
        spectrum = xp.fft.rfft2(detail)
        power = spectrum.real**2 + spectrum.imag**2
        spectrum = spectrum * (power / (power + (threshold**2 * energy + QUIET)))
        windows = (xp.fft.irfft2(spectrum) + mean * taper) * taper

        tall = windows[:, :, :, 1:, :, :hop] + windows[:, :, :, :-1, :, hop:]
        hops = tall[:, :, 1:, :, :hop] + tall[:, :, :-1, :, hop:]
        padded = hops.swapaxes(3, 4).reshape(*image.shape[:2], len(rows) - size, -1)
        return padded[:, :, shift[0] : shift[0] + height, shift[1] : shift[1] + width]
