"""The engine as a long-lived process sees it: warming up, ready, or lost."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import unsalt
from unsalt_service import files
from unsalt_service.files.formats import FORMATS
from unsalt_service.logs import log
from unsalt_service.problems import Unavailable, UnknownFormat
from unsalt_service.settings import BadSetting, Settings
from unsalt_service.storage import Scratch
from unsalt_service.work.order import Inputs, Order
from unsalt_service.work.task import Result, perform


class Engine:
    def __init__(self, settings: Settings, device: int | None = None) -> None:
        """With `device`, no other GPU is touched."""
        self._wanted, self._device = settings.backend, device
        self.backend: str | None = None  # known once it is warm
        self.devices = 0
        self.fault: str | None = None  # why this process has to be restarted

    def require_backend(self) -> None:
        """Fail at start-up, before the slow warm-up, if a named back end cannot run."""
        try:
            if self._wanted != "auto":
                options = unsalt.Options(values=(), backend=self._wanted)
                unsalt.process([[0]], options, restore=False, device=self._device)
        except unsalt.BackendError as error:
            raise BadSetting("backend", error) from None

    def warm_up(self) -> None:
        log.info("warming up; the first start compiles kernels for a minute or two")
        try:
            for name in FORMATS:
                with suppress(UnknownFormat):  # its extra is not installed
                    files.module_for(name)
            self.backend, self.devices = unsalt.warm_up(self._wanted, device=self._device)
        except Exception as error:
            log.exception("the warm-up failed")
            self.fault, self.devices = f"the warm-up failed: {error}", 1
        else:
            log.info("ready", extra={"fields": {"backend": self.backend, "devices": self.devices}})

    def perform(
        self,
        inputs: Inputs,
        order: Order,
        progress: Callable[[float], None],
        device: int,
        scratch: Scratch | None = None,
    ) -> Result:
        if self.fault:
            raise Unavailable(self.fault)
        progress(0.0)
        if order.options.backend == "auto":
            order = replace(order, options=replace(order.options, backend=self._wanted))
        try:
            return perform(inputs, order, progress, device, scratch=scratch)
        except unsalt.DeviceLostError as error:
            log.error("%s", error)
            self.fault = str(error)
            raise
