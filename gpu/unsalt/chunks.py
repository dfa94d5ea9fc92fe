"""Denoise a Dask array, so that a cluster can share one volume."""

from dataclasses import replace
from typing import Any

import numpy as np

from unsalt.errors import InputError
from unsalt.filtering import Task
from unsalt.frames import Block
from unsalt.layout import Array, ChannelAxis, Layout, check_image
from unsalt.neighbours import WINDOW
from unsalt.options import Options
from unsalt.pipeline import run


def lazy(
    array: Array,
    *,
    mask: Array | None = None,
    protect: Array | None = None,
    channel_axis: ChannelAxis = "auto",
    **options: Any,
) -> Array:
    """`denoise` for a Dask array. The result is lazy, and the same however the array is chunked.

    Its chunks hold whole frames. A plane with no clean pixel passes through.
    """
    try:
        import dask.array as da
        from dask.array.overlap import ensure_minimum_chunksize, overlap
    except ImportError:
        raise InputError("lazy needs Dask; install unsalt with the extra `dask`") from None

    array, task = da.asarray(array), Task(Options(**options))
    check_image(array)
    layout = Layout.of(array.shape, channel_axis)
    array = array.rechunk({axis: -1 for axis in range(array.ndim) if axis not in layout.frame_axes})
    depth = dict.fromkeys(range(array.ndim), 0)
    if task.options.frames == "auto" and layout.frame_axes:
        along = layout.frame_axes[-1]
        least = min(WINDOW - 1, array.shape[along])
        array = array.rechunk({along: ensure_minimum_chunksize(least, array.chunks[along])})
        depth[along] = least * (array.numblocks[along] > 1)

    def widened(each: Array | None, name: str) -> Array | None:
        if each is None:
            return None
        each = da.asarray(each)
        each = da.broadcast_to(each.reshape(layout.fit(each.shape, name)), array.shape)
        return overlap(each.rechunk(array.chunks), depth, "none", allow_rechunk=False)

    inputs = widened(array, "array"), widened(mask, "mask"), widened(protect, "protect")
    settings = task, layout.channel_axis, max(depth.values()), array.numblocks
    meta = np.empty((0,) * array.ndim, array.dtype)
    return da.map_blocks(_denoise, *inputs, *settings, chunks=array.chunks, meta=meta)


def _denoise(
    pixels: Array,
    mask: Array | None,
    protect: Array | None,
    task: Task,
    channel_axis: int | None,
    depth: int,
    blocks: tuple[int, ...],
    block_id: tuple[int, ...] = (),
) -> Array:
    """One chunk, with `depth` frames of the next on either side."""
    layout = Layout(pixels.shape, channel_axis)
    block = Block.read(layout, layout.whole, pixels, mask, protect).with_outputs(True, False)
    frames, index = block.frames(), list(layout.whole)
    if depth:
        along = layout.frame_axes[-1]
        length = pixels.shape[along]
        own = range(
            depth * (block_id[along] > 0), length - depth * (block_id[along] < blocks[along] - 1)
        )
        frames = (replace(frame, onlooker=n % length not in own) for n, frame in enumerate(frames))
        index[along] = slice(own.start, own.stop)
    for _ in run(frames, task):
        pass
    return block.restored[tuple(index)]
