"""The base of the blocks inside Soapy Receive and Soapy Transmit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...runtime.base import Block

if TYPE_CHECKING:
    from .radio import SoapyRadio


class InnerBlock(Block):
    """No flowgraph sees such a block, so its radio keeps its error."""

    def __init__(self, name: str, radio: SoapyRadio, **ports: Any) -> None:
        super().__init__(name, **ports)
        self._radio = radio

    def fail(self, error: Exception) -> None:
        if isinstance(error, RuntimeError):  # which is what a driver's exceptions become
            error = OSError(f"the radio's SoapySDR driver has failed: {error}")
        self._radio.error, self.print_errors = self._radio.error or error, self._radio.print_errors
        super().fail(error)
