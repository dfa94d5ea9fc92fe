"""What a task will cost, judged from its files' headers."""

from dataclasses import dataclass
from itertools import takewhile
from typing import TYPE_CHECKING

from unsalt.backends.threads import usable_cores
from unsalt.pipeline import MOST_PLANES
from unsalt_service import files
from unsalt_service.files import packing
from unsalt_service.files.formats import FLOWING, SCIENCE
from unsalt_service.files.limits import Limits, Size
from unsalt_service.problems import TooLarge
from unsalt_service.storage import MOST_HELD_BYTES
from unsalt_service.work import masks
from unsalt_service.work.order import Inputs, Order

if TYPE_CHECKING:  # the command has no settings, and they are slow to import
    from unsalt_service.settings import Settings

# A task is small if it takes no longer than this many samples. One of `best` counts as fifty, and
# a plane or a part of a file takes as long as this many, however little it holds.
SMALL, BEST_COST, PLANE_COST, PART_COST = 2**25, 50, 2**14, 2**7
# Up to this cost, `numpy` is done with a task before all the kernels could be compiled.
WORTH_STANDING_IN = 2**27

# Working memory, beside the upload. These cover the peaks of the resident size that were measured
# on images of 1 to 36 million pixels, and tests/service/test_memory.py holds them to it.
COPIES = 5  # of the pixels, or of the file if that is larger
BYTES_PER_SAMPLE = 8  # masks and codes
WIDE_BYTES_PER_SAMPLE = 6  # more, since 32-bit integers are repaired in float64
HUNGRY = {"numpy": 32, "webp": 24, "gif": 4}  # more again, for this back end and these encoders
BYTES_PER_PLANE, BYTES_PER_PART = 4096, 512
WAITING_FRAMES = 14  # read ahead, held as neighbours, and not yet written
BUFFERS, DRAFTS = 3, 2  # for reading, reading again and writing; drafts that stay in memory
HELPER_BYTES = 2**27  # for the processes that read and write HDF5 and compressed FITS
BATCH_BYTES_PER_PLANE = 5 * 2**17  # small frames go together, with histograms
TILE_SAMPLES = 2**20  # each core works on a tile
TILE_BYTES_PER_SAMPLE, BEST_TILE_BYTES_PER_SAMPLE = 64, 128

GZIP_COPIES = 3  # on the disk: the input and the result unpacked, and the result packed

CORES = usable_cores()


@dataclass(frozen=True)
class Demand:
    memory: int
    small: bool
    answer: int = 0  # about the most bytes that the result can take
    cost: int = 0  # it takes as long as this many samples
    on_numpy: int | None = None  # its memory there, if it need not wait for the kernels

    @classmethod
    def of(
        cls,
        inputs: Inputs,
        order: Order,
        settings: "Settings",
        extra: int = 0,
        limits: Limits | None = None,
    ) -> "Demand":
        """Check the headers against a request's limits, or others. `extra` is bytes a sample."""
        demand = cls.estimate(inputs, order, limits or settings, settings.backend, extra)
        if demand.memory > (limit := settings.max_work_memory_bytes):
            raise TooLarge(
                "the bytes of memory needed", demand.memory, "max_work_memory_bytes", limit
            )
        return demand

    @classmethod
    def estimate(
        cls, inputs: Inputs, order: Order, limits: Limits | None, backend: str, extra: int = 0
    ) -> "Demand":
        """`backend` is the one for an order that names none."""
        sizes = [files.inspect(inputs.file, limits, order.channel_axis, order.dataset)]
        for name, data in (("mask", inputs.mask), ("protect", inputs.protect)):
            with masks.naming(name):
                sizes += [] if data is None else [files.inspect(data, limits, order.channel_axis)]
        slow = order.options.method == "best" and order.restores
        backend = backend if order.options.backend == "auto" else order.options.backend
        hunger = max(HUNGRY.get(name or "", 0) for name in (backend, *order.formats))
        image = sizes[0]
        tiled = min(image.samples, CORES * TILE_SAMPLES)
        tiles = tiled * (BEST_TILE_BYTES_PER_SAMPLE if slow else TILE_BYTES_PER_SAMPLE)
        flows = _flows(order)
        at_once = (
            max(image.frame_samples, tiled) if flows and image.format in FLOWING else image.samples
        )
        memory = _memory(image, flows) + sum(_memory(mask, True) for mask in sizes[1:])
        memory += (extra + hunger) * at_once + tiles
        memory += min(image.planes, MOST_PLANES) * BATCH_BYTES_PER_PLANE
        memory += HELPER_BYTES * any(name in SCIENCE for name in (image.format, *order.formats))
        answer = image.held * (GZIP_COPIES if packing.is_packed(inputs.file) else 1)
        cost, on_numpy = sum(_cost(size, slow) for size in sizes), None
        if order.options.backend == "numpy" or (
            order.options.backend == "auto" and cost <= WORTH_STANDING_IN
        ):
            on_numpy = memory + (HUNGRY["numpy"] - hunger) * at_once
        return cls(memory, cost <= SMALL, answer, cost, on_numpy)


def _memory(size: Size, flows: bool) -> int:
    """Of a stack that flows, the engine works on one frame or batch, and a few more are waiting."""
    each = BYTES_PER_SAMPLE + WIDE_BYTES_PER_SAMPLE * (size.nbytes > 2 * size.samples)
    objects = BYTES_PER_PLANE * size.planes + BYTES_PER_PART * size.parts
    whole = COPIES * size.held + each * size.samples + objects
    if not (flows and size.format in FLOWING):
        return whole
    samples = max(size.frame_samples, TILE_SAMPLES)
    nbytes = max(size.frame_bytes, samples * size.nbytes // size.samples)
    frames = (COPIES + WAITING_FRAMES) * nbytes + (each + WAITING_FRAMES) * samples
    buffers = BUFFERS * size.buffer + COPIES * size.metadata + DRAFTS * MOST_HELD_BYTES
    return min(whole, frames + buffers + objects - BYTES_PER_PART * size.passing)


def _flows(order: Order) -> bool:
    """Whether the answer is written as its frames come. TIFF holds all, so none after it counts."""
    tried = takewhile(lambda name: name not in (None, "tiff"), order.formats)
    return order.want == "report" or all(name in FLOWING for name in tried)


def _cost(size: Size, slow: bool) -> int:
    filtering = max(size.samples * (BEST_COST if slow else 1), PLANE_COST * size.planes)
    return max(filtering, PART_COST * size.parts, size.held // 8)
