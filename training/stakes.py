"""What is gained or lost by replacing each pixel of a noisy frame. The sign is its label."""

import numpy as np
from scipy import ndimage

import unsalt

# Stakes are in typical squared errors of a repair.
CAUTION = 1.25  # in a picture, the cost of changing a good pixel over that of the error alone
CROWDING = 1.5  # more is at stake among flagged pixels, whose repair leans on this one
TOLL = 0.15  # what it costs to change a pixel, even if the repair is perfect
GLARING, STRAY = 200, 1.5  # where all noise is so tall, a change far from any costs this more
TALL = 40  # above this, the stakes grow only with their logarithm


def weigh(
    planes: np.ndarray, truth: np.ndarray, known: np.ndarray, flagged: np.ndarray, measured: bool
) -> tuple[np.ndarray, int]:
    """The stakes, and how many pixels are plainly noise.

    A repair is judged among the pixels that the model `flagged`, so that flagging too many costs.
    """
    image, truth = planes.astype(np.float32), truth.astype(np.float32)
    harm, crowding = (image - truth) ** 2, np.ones(1)
    if ((planes == planes.min()) | (planes == planes.max())).all():  # a repair flips the pixel
        unit, detail = np.ptp(image) ** 2 / 8, np.zeros(1)
        miss = np.where(harm > 0, 0, 8 * unit)
    else:
        detail = ndimage.uniform_filter((_predict(truth) - truth) ** 2, (1, 5, 5))
        smear = 2 * np.median(harm[:, ::2, ::2]) * ((harm > 0).mean() > 0.7)
        core = known | (harm > 0.5 * detail + min(smear, 400))
        mask = core | flagged & (flagged.mean() < core.mean() + 0.3)
        mask[:, 0, 0] &= ~mask.all((1, 2))
        repaired = unsalt.restore(image, mask, mosaic="none", frames="alone", channel_axis=None)
        miss = (np.where(mask, repaired, _predict(repaired)) - truth) ** 2
        crowding = 1 + CROWDING * _predict((mask & ~known).astype(np.float32)) ** 2
        hit = (core & ~known) | (harm == harm.max())
        usual = 20 * np.median(miss[hit]) + 20 * np.mean(detail[:, ::3, ::3])
        unit = np.minimum(miss[hit], usual).mean() + np.median(harm[hit]) * (
            1e-7 if measured else 1e-3
        )
    gain = (harm - miss) / (unit + 1e-20)
    gain = np.where((harm > 0) | measured, gain, CAUTION * gain) * crowding - TOLL
    if harm.any() and np.quantile(harm[harm > 0], 0.1) > GLARING * detail.mean() > 0:
        gain -= STRAY * ~ndimage.maximum_filter(harm > 0, (1, 5, 5))
    gain *= ~known
    size = np.minimum(abs(gain), TALL) + TALL / 2 * np.log(np.maximum(abs(gain) / TALL, 1))
    plain = np.count_nonzero(((gain > 0) & (harm > 16 * detail)).any(0))
    return np.copysign(size, gain).astype(np.float32), int(plain)


def _predict(planes: np.ndarray) -> np.ndarray:
    """The mean of each pixel's neighbours, where a side counts for three corners."""
    padded = np.pad(planes, ((0, 0), (1, 1), (1, 1)), "reflect")
    pairs = padded[:, :-2] + padded[:, 2:]
    columns = pairs + 3 * padded[:, 1:-1]
    return np.asarray((columns[..., :-2] + columns[..., 2:] + 3 * pairs[..., 1:-1]) / 16)
