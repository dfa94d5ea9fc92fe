"""Rebuild texture from local spectra, then krige what is left along the edges."""

from dataclasses import dataclass

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.spectra import Round
from unsalt.backends.arrays.stencils import gaussian
from unsalt.layout import Array
from unsalt.restoration import colour, fast
from unsalt.restoration.damage import Damage, Filler


@dataclass(frozen=True)
class Plan:
    stages: tuple[tuple[int, int, float, float], ...]  # window, rounds, first and last threshold
    stride: float  # how many times a round's own change it makes
    momentum: float
    texture: float  # the threshold that tells texture from the rest
    trust: float  # the weight of the kriged estimate against the spectral one


# These were fitted together on the tuning images and two textures, from 30% to 90% noise and at 2%.
# A lone pixel is held back by its own last estimate, so there a few long strides come
# within about 0.1 dB.
DENSE_PLAN = Plan(((32, 24, 0.8, 0.09), (16, 8, 0.27, 0.08)), 1, 0.7, 0.25, 0.92)
SPARSE_PLAN = Plan(((16, 3, 0.146, 0.114),), 3.5, 0, 0.23, 1.16)
SPARSE, TOUCHING = 0.02, 0.1  # up to this density, and this many masked pairs for each pixel
JOINT = 0.3  # with all above this density, channels are shrunk together; else less what they borrow
KEPT = 0.4  # of a start from `sharing`, which alone follows the colours from object to object
TEXTURE_SIGMA = 1.45  # anything smoother than this is left to the kriging
TENSOR_SIGMA = 2.3  # the neighbourhood over which an edge's direction is taken

# A pixel's influence has faded well within the halo, but never to exactly nothing. So all back
# ends use the same tiles, and get the same result.
TILE = (1088, 1088)
HALO = 48
SMALL_TILE, RARE = (64, 64), 2**-15  # below this density, most such tiles need no repair at all

# The R2 sequence spreads the window grids of successive rounds evenly, with no random numbers.
_R2 = (0.7548776662, 0.5698402910)


def prepare(damage: Damage) -> Filler:
    backend, channels, loans = damage.backend, damage.channels, colour.loans(damage)
    each_channel = damage.density.reshape(-1, channels)
    densities = each_channel.max(1)
    plans = [SPARSE_PLAN if lone else DENSE_PLAN for lone in _are_lone(damage, densities)]
    joint = (each_channel.min(1) > JOINT) & [loan is not None for loan in loans]
    colours = _principal_colours(damage) if any(joint) else None
    start, shared = fast.prepare(damage, loans), fast.are_shared(damage, loans)

    def refine(smooth: Array, mask: Array, plan: Plan, matrix: np.ndarray | None = None) -> Array:
        planes = smooth.astype(np.float32, copy=False)
        shape = (-1, 1 if matrix is None else channels, *mask.shape[1:])
        refined = _refine(backend, planes.reshape(shape), mask.reshape(shape), plan, matrix)
        refined = refined.reshape(planes.shape)
        return refined if planes is smooth else smooth + (refined - planes)

    def fill(image: Array, mask: Array) -> Array:
        image = start.fill(image, mask)
        if len(set(plans)) == 1 and all(loan is None for loan in loans):
            return refine(image, mask, plans[0])
        for frame, (plan, loan) in enumerate(zip(plans, loans, strict=True)):
            own = slice(frame * channels, (frame + 1) * channels)
            if colours is not None and joint[frame]:
                refined = refine(image[own], mask[own], plan, colours[frame : frame + 1])
            else:
                lent = 0 if loan is None else colour.lent(backend, image[own], loan)
                refined = refine(image[own] - lent, mask[own], plan) + lent
            image[own] = refined + KEPT * (image[own] - refined) if shared[frame] else refined
        return image

    rare = densities.max() < RARE and damage.planes[0].size > TILE[0] * TILE[1]
    return Filler(fill, HALO, SMALL_TILE if rare else TILE)


def _refine(
    backend: Backend, image: Array, mask: Array, plan: Plan, colours: np.ndarray | None
) -> Array:
    xp, first = backend.xp, plan.stages[0][0]
    for stage in plan.stages:
        image = backend.descend(image, mask, _rounds(*stage), plan.stride, plan.momentum, colours)

    texture = backend.shrink_in(image, Round(first, (0, 0), plan.texture), colours)
    texture -= backend.blur(texture, gaussian(TEXTURE_SIGMA))
    planes, rest = (-1, *image.shape[2:]), image - texture
    tensor = backend.blur(backend.gradient_products(image), gaussian(TENSOR_SIGMA))
    tensor = xp.broadcast_to(tensor, (3, *image.shape)).reshape(3, *planes)
    change = backend.krige(rest.reshape(planes), mask.reshape(planes), tensor).reshape(image.shape)
    change -= rest
    change *= plan.trust if colours is None else plan.trust * _own_share(backend, mask)
    image += change
    return image


def _rounds(size: int, count: int, first: float, last: float) -> list[Round]:
    shifts = [
        (int(n * _R2[0] % 1 * size / 2), int(n * _R2[1] % 1 * size / 2)) for n in range(count)
    ]
    thresholds = [first * (last / first) ** (n / (count - 1)) for n in range(count)]
    return [Round(size, *each) for each in zip(shifts, thresholds, strict=True)]


def _are_lone(damage: Damage, densities: np.ndarray) -> np.ndarray:
    """Per frame, whether its masked pixels are few and lie apart."""
    if densities.min() > SPARSE:
        return np.zeros(len(densities), bool)
    backend, mask = damage.backend, damage.mask
    touching = backend.xp.zeros(mask.shape, bool)
    touching[:, 1:] = mask[:, 1:] & mask[:, :-1]
    touching[:, :, 1:] |= mask[:, :, 1:] & mask[:, :, :-1]
    pairs, pixels = (
        each.reshape(-1, damage.channels).sum(1)
        for each in (backend.census(damage.planes, touching)[:, 2], damage.counts)
    )
    return np.asarray((densities <= SPARSE) & (pairs <= TOUCHING * pixels))


def _own_share(backend: Backend, mask: Array) -> Array:
    """Kriging sees one channel. It counts for less where the others have samples that it lacks."""
    taps = gaussian(TENSOR_SIGMA)
    own = backend.blur((~mask).astype(np.float32), taps)
    anyone = backend.blur((~mask.all(1, keepdims=True)).astype(np.float32), taps)
    return ((own + 1e-6) / (anyone + 1e-6)) ** 2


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
