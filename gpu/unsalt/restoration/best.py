"""Rebuild texture from local spectra, then krige what is left along the edges."""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.layout import Array
from unsalt.restoration import fast
from unsalt.restoration.damage import Damage, Filler

# These were fitted together on the tuning images and two textures, from 30% to 90% noise.
STAGES = ((32, 24, 0.8, 0.09), (16, 8, 0.27, 0.08))  # window, rounds, first and last threshold
MOMENTUM = 0.7
TEXTURE_THRESHOLD = 0.25
TEXTURE_SIGMA = 1.45  # anything smoother than this is left to the kriging
TENSOR_SIGMA = 2.3  # the neighbourhood over which an edge's direction is taken
ISOTROPY = 0.015  # limits the stretch of the metric along an edge, to about eight times
TRUST = 0.92  # the weight of the kriged estimate against the spectral one

# A pixel's influence has faded well within the halo, but never to exactly nothing. So all back
# ends use the same tiles, and get the same result.
TILE = (1088, 1088)
HALO = 48
MOST_JOINT_CHANNELS = 8
LEAST_INDEPENDENCE = 0.2  # with less, mixing the channels costs more than it brings

# The R2 sequence spreads the window grids of successive rounds evenly, with no random numbers.
_R2 = (0.7548776662, 0.5698402910)


def prepare(damage: Damage) -> Filler:
    backend, channels = damage.backend, damage.channels
    joint = _complementary(damage) if 1 < channels <= MOST_JOINT_CHANNELS else np.zeros(1, bool)
    colours = _principal_colours(damage) if joint.any() else None

    def fill(image: Array, mask: Array) -> Array:
        smooth = fast.fill(backend, image, mask)
        planes = smooth.astype(np.float32)
        if colours is None:
            return smooth + (_refine(backend, planes[:, None], mask[:, None], None)[:, 0] - planes)
        for frame, together in enumerate(joint):
            own = slice(frame * channels, (frame + 1) * channels)
            shape = (1, channels, *image.shape[1:]) if together else (channels, 1, *image.shape[1:])
            matrix = colours[frame : frame + 1] if together else None
            refined = _refine(backend, planes[own].reshape(shape), mask[own].reshape(shape), matrix)
            smooth[own] = smooth[own] + (refined.reshape(planes[own].shape) - planes[own])
        return smooth

    return Filler(fill, HALO, TILE)


def _refine(backend: Backend, image: Array, mask: Array, colours: np.ndarray | None) -> Array:
    xp = backend.xp

    def shrink(estimate: Array, size: int, turn: int, threshold: float) -> Array:
        shift = (int(turn * _R2[0] % 1 * size / 2), int(turn * _R2[1] % 1 * size / 2))
        if colours is None:
            return backend.shrink(estimate, size, shift, threshold)
        shrunk = backend.shrink(backend.mix(estimate, colours), size, shift, threshold)
        return backend.mix(shrunk, np.linalg.inv(colours))

    weight = mask.astype(np.float32)
    for size, rounds, first, last in STAGES:
        ahead = image
        for turn, threshold in enumerate(np.geomspace(first, last, rounds).tolist()):
            change = (shrink(ahead, size, turn, threshold) - image) * weight
            image = image + change
            ahead = image + MOMENTUM * change

    texture = shrink(image, STAGES[0][0], 0, TEXTURE_THRESHOLD)
    texture = texture - backend.blur(texture, _gaussian(TEXTURE_SIGMA))
    planes = (-1, *image.shape[2:])
    rest = image - texture
    metric = xp.broadcast_to(_edge_metric(backend, image), (3, *image.shape)).reshape(3, *planes)
    kriged = backend.krige(rest.reshape(planes), mask.reshape(planes), metric)
    correction = TRUST * (kriged.reshape(image.shape) - rest)
    if colours is not None:
        correction = correction * _own_share(backend, mask)
    return image + correction


def _edge_metric(backend: Backend, image: Array) -> Array:
    """The structure tensor of each frame, scaled to determinant 1: steps along edges are short."""
    xp = backend.xp
    padded = xp.pad(image, ((0, 0), (0, 0), (1, 1), (1, 1)), mode="edge")
    dy = padded[:, :, 2:, 1:-1] - padded[:, :, :-2, 1:-1]
    dx = padded[:, :, 1:-1, 2:] - padded[:, :, 1:-1, :-2]
    products = xp.stack([dy * dy, dy * dx, dx * dx]).sum(2, keepdims=True)
    a, b, c = backend.blur(products, _gaussian(TENSOR_SIGMA))
    trace = a + c + 1e-12
    a, b, c = a / trace + ISOTROPY, b / trace, c / trace + ISOTROPY
    return xp.stack([a, b, c]) / xp.sqrt(a * c - b * b)


def _own_share(backend: Backend, mask: Array) -> Array:
    """Kriging sees one channel. It counts for less where the others have samples that it lacks."""
    taps = _gaussian(TENSOR_SIGMA)
    own = backend.blur((~mask).astype(np.float32), taps)
    anyone = backend.blur((~mask.all(1, keepdims=True)).astype(np.float32), taps)
    return ((own + 1e-6) / (anyone + 1e-6)) ** 2


def _complementary(damage: Damage) -> np.ndarray:
    """Per frame, whether its channels are hit in different places, and so can help each other."""
    masks = damage.mask.reshape(-1, damage.channels, *damage.mask.shape[1:])
    partly = damage.backend.download((masks.any(1) & ~masks.all(1)).sum((1, 2)))
    density = damage.density.reshape(-1, damage.channels)
    by_chance = (1 - density.prod(1) - (1 - density).prod(1)) * masks[0, 0].size
    return np.asarray(partly > LEAST_INDEPENDENCE * by_chance)


def _principal_colours(damage: Damage) -> np.ndarray:
    """Per frame, the matrix that decorrelates the changes of colour from cell to cell."""
    backend, channels = damage.backend, damage.channels
    means, empty = (a.reshape(-1, channels, *a.shape[1:]) for a in damage.thumbnail)
    known = ~empty.any(1, keepdims=True)
    down = (means[:, :, 1:] - means[:, :, :-1]) * (known[:, :, 1:] & known[:, :, :-1])
    across = (means[..., 1:] - means[..., :-1]) * (known[..., 1:] & known[..., :-1])
    rows = [
        sum((step * step[:, c, None]).sum((2, 3), dtype=np.float64) for step in (down, across))
        for c in range(channels)
    ]
    _, vectors = np.linalg.eigh(backend.download(backend.xp.stack(rows, axis=1)))
    return np.asarray(vectors.swapaxes(1, 2))


def _gaussian(sigma: float) -> np.ndarray:
    reach = int(2.5 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.asarray(taps / taps.sum(), np.float32)
