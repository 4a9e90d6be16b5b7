"""One SoapySDR stream, with its times counted in the radio's samples."""

import threading
from fractions import Fraction
from typing import Any

import numpy as np

from ..host import RADIO_LOST
from .front_end import FrontEnd
from .library import DIRECTIONS, soapy
from .traits import Traits

PATIENCE = 0.1  # seconds for which one call waits
_TIMEOUT_US = round(1e6 * PATIENCE)
_NANOSECONDS = 10**9


class SamplesLost(Exception):
    """The driver reports an overflow."""


class TooLate(Exception):
    """The driver refuses samples whose time has passed."""


class Stream:
    """Complex floats, (channels, time). A tick is one sample of the radio, counted by its own clock."""

    def __init__(self, device: Any, traits: Traits, end: FrontEnd) -> None:
        self.channels, self.rate = end.channels, end.conversion.radio_rate
        self._device, self._is_active, self._is_closed = device, False, False
        self._reading = threading.Lock()  # a program may exit, and so close the radio, while its flowgraph runs
        arguments = traits.stream_args.get(end.direction, {})
        channels = list(range(end.channels))
        self._handle = device.setupStream(DIRECTIONS[end.direction], soapy.SOAPY_SDR_CF32, channels, arguments)
        self.buffer_samples: int = device.getStreamMTU(self._handle)

    def activate(self) -> None:
        if not self._is_active:
            self._check(self._device.activateStream(self._handle))
            self._is_active = True

    def deactivate(self) -> None:
        """Stop, and drop what the driver holds."""
        if self._is_active:
            self._is_active = False
            self._device.deactivateStream(self._handle)

    def close(self) -> None:
        self._is_closed = True
        with self._reading:
            self.deactivate()
            self._device.closeStream(self._handle)

    def tick_now(self) -> int:
        """Read the radio's clock."""
        return self._tick(self._device.getHardwareTime())

    def read(self, most: int) -> tuple[np.ndarray, int | None]:
        """Return the next samples, which may be none, and the tick of the first if the driver gives one."""
        samples = np.empty((self.channels, most), dtype=np.complex64)
        with self._reading:
            if self._is_closed:
                raise ConnectionError("the radio has been closed.")
            result = self._device.readStream(self._handle, list(samples), most, timeoutUs=_TIMEOUT_US)
        if result.ret in (soapy.SOAPY_SDR_OVERFLOW, soapy.SOAPY_SDR_CORRUPTION):
            raise SamplesLost
        tick = self._tick(result.timeNs) if result.flags & soapy.SOAPY_SDR_HAS_TIME else None
        return samples[:, : self._check(result.ret)], tick

    def write(self, samples: np.ndarray, tick: int | None = None, ends_burst: bool = False) -> int:
        """Offer samples, and return how many the driver took."""
        flags = soapy.SOAPY_SDR_END_BURST * ends_burst | soapy.SOAPY_SDR_HAS_TIME * (tick is not None)
        time = round((tick or 0) * _NANOSECONDS / self.rate)
        code = self._device.writeStream(self._handle, list(samples), samples.shape[1], flags, time, _TIMEOUT_US).ret
        if code == soapy.SOAPY_SDR_TIME_ERROR:
            raise TooLate
        return 0 if code == soapy.SOAPY_SDR_UNDERFLOW else self._check(code)

    def take_events(self) -> list[str]:
        """Return what has gone wrong in sending since the last call, by gr-uhd's names."""
        names = {soapy.SOAPY_SDR_TIME_ERROR: "time_error", soapy.SOAPY_SDR_UNDERFLOW: "underflow"}
        events = []
        while (code := self._device.readStreamStatus(self._handle, timeoutUs=0).ret) == 0 or code in names:
            if code:  # 0 only says that a burst has gone
                events.append(names[code])
        return events

    def _tick(self, nanoseconds: int) -> int:
        return round(Fraction(nanoseconds, _NANOSECONDS) * self.rate)

    def _check(self, code: int) -> int:
        """Return a count of samples, and raise any error but a timeout."""
        if code < 0 and code != soapy.SOAPY_SDR_TIMEOUT:
            raise ConnectionError(f"{RADIO_LOST} SoapySDR says: {soapy.errToStr(code)}")
        return max(code, 0)
