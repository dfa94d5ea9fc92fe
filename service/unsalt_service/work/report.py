"""What was found in a task's frames, summed up as they pass."""

from dataclasses import replace
from typing import Any

import unsalt
from unsalt.report import require_clean_pixels
from unsalt_service.files.document import Page


class Tally:
    """Frames are numbered through all the pages, and values are those that the file stands for."""

    def __init__(self) -> None:
        self.frames = self._samples = 0
        self._planes: list[unsalt.Finding] = []
        self._names: list[str | None] = []
        self._backends: dict[str, None] = {}

    def add(self, page: Page, outcome: unsalt.Outcome) -> None:
        for plane in outcome.detection.planes:
            values = tuple(sorted({page.stored(value) for value in plane.values}))
            ends = (sorted(map(page.stored, span)) for span in plane.ranges)
            ranges = tuple((low, high) for low, high in ends)
            self._planes.append(replace(plane, frame=self.frames, values=values, ranges=ranges))
            self._names.append(page.name)
        self.frames += 1
        self._samples += outcome.detection.mask.size
        self._backends[outcome.backend] = None

    def require_clean_pixels(self) -> None:
        require_clean_pixels(self._planes, in_all=False)

    def report(self) -> dict[str, Any]:
        whole = unsalt.Detection(None, tuple(self._planes))
        return {
            "kind": whole.kind,
            "values": whole.values,
            "density": whole.count / self._samples,
            "count": whole.count,
            "samples": self._samples,
            "backend": "+".join(self._backends),
            "notes": whole.notes,
            "planes": [
                vars(plane) | {"dataset": name}
                for plane, name in zip(self._planes, self._names, strict=True)
            ],
        }
