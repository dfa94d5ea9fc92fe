"""The engine as a long-lived process sees it: warming up, ready, or lost."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import unsalt
from unsalt_service import files
from unsalt_service.files.formats import FORMATS
from unsalt_service.logs import log
from unsalt_service.problems import Unavailable, UnknownFormat
from unsalt_service.settings import BadSetting, Settings
from unsalt_service.storage import Scratch
from unsalt_service.work import compiler
from unsalt_service.work.order import Inputs, Order
from unsalt_service.work.task import Result, perform


class Engine:
    def __init__(self, settings: Settings, device: int | None = None) -> None:
        """With `device`, no other GPU is touched."""
        self._wanted, self._device = settings.backend, device
        self.backend: str | None = None  # known once it is warm
        self.devices = 0
        self.fault: str | None = None  # why this process has to be restarted
        self._child: compiler.Child | None = None
        self._closed = False

    def require_backend(self) -> None:
        """Fail at start-up, before the slow warm-up, if a named back end cannot run."""
        try:
            if self._wanted != "auto":
                options = unsalt.Options(values=(), backend=self._wanted)
                unsalt.process([[0]], options, restore=False, device=self._device, wait=False)
        except unsalt.BackendError as error:
            raise BadSetting("backend", error) from None

    def warm_up(self, meanwhile: Callable[[], None] | None = None) -> None:
        """With `meanwhile`, another process compiles what is missing, and it is called first."""
        log.info("warming up")
        load = partial(unsalt.warm_up, self._wanted, device=self._device)
        try:
            for name in FORMATS:
                with suppress(UnknownFormat):  # its extra is not installed
                    files.module_for(name)
            if not (warm := compiler.from_cache(load)):
                log.info("compiling kernels, which takes a minute or two")
                if meanwhile:
                    meanwhile()
                    self._compile_apart()
                if self._closed:
                    return
            self.backend, self.devices = warm or load()
        except Exception as error:
            log.exception("the warm-up failed")
            self.fault, self.devices = f"the warm-up failed: {error}", 1
        else:
            log.info("ready", extra={"fields": {"backend": self.backend, "devices": self.devices}})

    def close(self) -> None:
        self._closed = True
        if self._child:
            self._child.stop()

    def _compile_apart(self) -> None:
        """Whatever it fails to put in the cache is then compiled in this process."""
        try:
            self._child = compiler.Child()
            if self._closed:
                self._child.stop()
            self._child.wait()
        except OSError as error:
            if not self._closed:
                log.warning("the compiler's process failed, so this one compiles: %s", error)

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
        try:
            return perform(inputs, order.on(self._wanted), progress, device, scratch=scratch)
        except unsalt.DeviceLostError as error:
            log.error("%s", error)
            self.fault = str(error)
            raise
