"""Tell a small object that crosses a still scene from a spot, by its steady step between frames."""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.frames import Frame
from unsalt.layout import Array

# These were chosen on stacks made from scikit-image's sample pictures.
MOST = 2**9  # pixels of a frame: more are not followed
REACH = 32  # the longest step
TALL = 0.5  # in other frames it has this much of its height
TOGETHER = 0.25  # the share of all suspects that must take one and the same step
SLACK, RIM = 3, 7  # sides of squares: around where it should be, and around what is kept


def travelling(
    backend: Backend, frame: Frame, planes: Array, scene: Array, offsets: Array, suspects: Array
) -> Array:
    """Around those suspects that lie in step with something in the two nearest frames."""
    xp, (_, height, width) = backend.xp, planes.shape
    nowhere = xp.zeros((height, width), bool)
    if not 0 < len(places := xp.flatnonzero(suspects.any(0))) <= MOST:
        return nowhere
    heights = xp.sort(abs(planes / 2 - scene / 2)[suspects])

    def departs(index: int) -> Array:
        pixels = backend.fetch([frame.neighbours[index].pixels]).astype(scene.dtype)
        gaps = abs(pixels / 2 + offsets[index] / 2 - scene / 2)
        return (gaps > TALL * heights[len(heights) // 2]).any(0)

    times = [n - frame.place + (n >= frame.place) for n in range(len(frame.neighbours))]
    first, second = np.argsort(np.abs(times), kind="stable")[:2].tolist()
    if len(marks := xp.flatnonzero(departs(first))) > 4 * MOST:
        return nowhere
    here, there = (np.stack(np.divmod(backend.download(at), width), 1) for at in (places, marks))
    who, whither = (abs(there - here[:, None]).max(2, initial=0) <= REACH).nonzero()
    steps = there[whither] - here[who]
    y, x = (here[who] + steps * times[second] // times[first]).T
    goals = backend.download(backend.count_around(departs(second), SLACK) > 0)
    inside = (y >= 0) & (y < height) & (x >= 0) & (x < width)
    met = inside & goals[y * inside, x * inside]
    who, kinds = who[met], (steps[met] + REACH) @ (2 * REACH + 1, 1)
    if not len(met := who[np.bincount(kinds)[kinds] >= TOGETHER * len(here)]):
        return nowhere
    found = np.zeros((height, width), bool)
    found[tuple(here[met].T)] = True
    return backend.count_around(backend.upload(found), RIM) > 0
