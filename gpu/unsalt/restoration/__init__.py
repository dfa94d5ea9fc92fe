"""Run a restoration method over damaged planes, tile by tile."""

from collections.abc import Sequence

from unsalt.layout import Array
from unsalt.options import Options
from unsalt.restoration import aim, best, fast, grain
from unsalt.restoration.damage import Damage
from unsalt.restoration.holes import Anchors
from unsalt.tiles import Progress, Tile

METHODS = {"aim": aim.prepare, "fast": grain.aware(fast.prepare), "best": grain.aware(best.prepare)}


def repair(
    damage: Damage, progress: Progress, skipped: Sequence[int] = (), spare: Array = None
) -> Array:
    """New planes, with the masked pixels estimated. They may be put in a `spare` array.

    A plane with no clean pixel comes back as it is, and so do those that are `skipped`.
    """
    backend, planes, mask = damage.backend, damage.planes, damage.mask
    wanted = damage.density < 1
    wanted[list(skipped)] = False
    if not (damage.counts * wanted).any():
        return planes.copy()
    if not wanted.all():
        where, own = backend.xp.where, backend.upload(wanted)[:, None, None]
        rest = Damage(backend, where(own, planes, 0), mask & own, damage.channels, damage.options)
        return where(own, repair(rest, progress), planes)
    filler = METHODS[damage.options.method](damage)
    xp, scale = backend.xp, damage.scale(filler.tolerance)
    anchors = _anchors(damage, progress.part(0, 0)) if damage.deep_cells.any() else None
    out = xp.empty(planes.shape, planes.dtype) if spare is None else spare
    load = backend.load_lightly if filler.light and anchors is None else backend.load
    rare = damage.density.max() < best.RARE

    def restore(tile: Tile) -> None:
        if rare and not mask[tile.core].any():
            out[tile.core] = planes[tile.core]
            return
        image, unknown = load(planes, mask, tile, scale), mask[tile.outer]
        if anchors is not None:
            image, unknown = anchors.pin(image, unknown, tile)
        estimate = filler.fill(image, xp.ascontiguousarray(unknown))
        backend.store(out, estimate, planes, mask, tile, scale)

    backend.map_tiles(restore, planes.shape, filler.halo, progress, filler.tile)
    return out


def _anchors(damage: Damage, progress: Progress) -> Anchors:
    backend, (means, empty) = damage.backend, damage.thumbnail
    thumbnail = repair(Damage(backend, means, empty, 1, Options(method="fast")), progress)
    return Anchors(backend, thumbnail, backend.deep_cells(empty))
