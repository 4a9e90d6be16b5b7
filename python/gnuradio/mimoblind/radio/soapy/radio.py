"""Bringing a radio up through SoapySDR, for commands and flowgraphs alike.

gr-soapy's blocks are not used. Its sink drops tx_time, and its source misses a LimeSDR's gaps, which show only in the
time stamps. The radio's clock is never set, since on a LimeSDR that would leave the time stamps behind.
"""

import atexit
import threading
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from typing import Any

from mimoblind import InputError

from ..base import START_DELAY, BaseRadio, RealTime
from ..settings import RadioSettings
from .front_end import FrontEnd
from .library import DIRECTIONS, open_device
from .sink import soapy_transmit
from .source import soapy_receive
from .stream import Stream
from .traits import TRAITS, Traits
from .writers import ContinuousWriter, TimedWriter, Writer

_NO_PPS = "SoapySDR gives no PPS. Use the internal time source, and synchronise by the beacon."
_CLOCK_SOURCES = {"external": ("external", "ref_in"), "gpsdo": ("gpsdo",)}  # as the drivers name them
_REFERENCE = 10e6  # Hz


class SoapyRadio(BaseRadio):
    """An opened and tuned radio with so many channels each way.

    With `timed`, it must be able to send at a given time by the clock of its received samples.
    """

    writer: Writer  # if it transmits

    def __init__(
        self,
        settings: RadioSettings,
        sample_rate: float,
        receive: int = 0,
        transmit: int = 0,
        warn: Callable[[str], None] = print,
        timed: bool = False,
    ) -> None:
        super().__init__(settings, RealTime(), warn)
        if settings.time_source != "internal":
            raise InputError(_NO_PPS)
        if settings.subdev:
            raise InputError("subdevices are for a USRP. Leave them out; a SoapySDR radio's first channels are used.")
        self.sample_rate, self.frequency = float(sample_rate), settings.frequency
        self.streams: dict[str, Stream] = {}  # by direction
        self._device: Any = None
        self._starting = threading.Lock()
        atexit.register(self.close)  # GRC closes nothing
        try:
            self._device, driver = open_device(settings.device)
            self.traits = TRAITS.get(driver, Traits())
            self.model = "RTL-SDR" if driver == "rtlsdr" else self._device.getHardwareKey()  # which names its tuner
            self._bring_up({way: count for way, count in (("rx", receive), ("tx", transmit)) if count}, timed)
        except BaseException as error:
            self.close()
            if isinstance(error, RuntimeError | ValueError) and not isinstance(error, InputError):
                raise InputError(f"SoapySDR could not set the radio up: {' '.join(str(error).split())}") from None
            raise

    def now(self) -> Fraction:
        return self.writer.tick_now() / self.streams["tx"].rate

    def get_time_last_pps(self) -> Any:
        raise InputError(_NO_PPS)

    def start_receiving(self) -> None:
        """Start the receive stream, and with it the clock. It runs until `close`, or a LimeSDR's time would restart."""
        with self._starting:
            if (stream := self.streams.get("rx")) is not None:
                stream.activate()
                if self.is_timed and not hasattr(self, "start_time"):
                    rate = Fraction(self.sample_rate)
                    self.start_time = round((self.now() + Fraction(START_DELAY)) * rate) / rate

    def untimed_error(self) -> InputError:
        """Return why this radio can be neither a sensor, a collector nor a duplex node, and what it can do."""
        if self._device.getNumChannels(DIRECTIONS["tx"]):
            reason, instead = "has no hardware time", "`tx`, `rx` and `record`"
        else:
            reason, instead = "only receives", "`rx` and `record`"
        return InputError(
            f"the {self.model} {reason}, so it cannot send at a given time, as a sensor, a collector or a duplex node "
            f"must. It can run {instead}. For timed bursts, use a LimeSDR, a bladeRF or a USRP."
        )

    def close(self) -> None:
        atexit.unregister(self.close)
        if hasattr(self, "writer"):
            self.writer.stop()
        while self.streams:
            with suppress(RuntimeError):  # from a radio that was unplugged
                self.streams.popitem()[1].close()
        if self._device is not None:
            self._device.close()

    def _receive_block(self) -> soapy_receive:
        return soapy_receive(self)

    def _transmit_block(self) -> soapy_transmit:
        return soapy_transmit(self)

    def _bring_up(self, wanted: dict[str, int], timed: bool) -> None:
        device, settings = self._device, self.settings
        self._check_abilities(wanted, timed)
        # A LimeSDR's clock can be read only while it receives.
        self.is_timed = len(wanted) == 2 and device.hasHardwareTime()
        self._choose_reference(settings.clock_source)
        self.front_ends = {way: FrontEnd(device, self.traits, way, count) for way, count in wanted.items()}
        ends = self.front_ends.values()
        factor = max(end.choose_oversampling(self.sample_rate, settings.lo_offset) for end in ends)
        for end in ends:
            end.set_rate(factor * self.sample_rate)
        for end in ends:
            end.tune(self.frequency, self.sample_rate, factor, settings.lo_offset, self.warn)
            end.set_antennas(getattr(settings, f"{end.direction}_antenna"))
            end.set_gains(getattr(settings, f"{end.direction}_gain"))  # a bladeRF's range depends on the frequency
        for end in ends:  # a LimeSDR needs both before either starts
            self.streams[end.direction] = Stream(device, self.traits, end)
        if "tx" in wanted:
            stream = self.streams["tx"]
            self.writer = TimedWriter(stream, self.traits) if self.is_timed else ContinuousWriter(stream)

    def _check_abilities(self, wanted: dict[str, int], timed: bool) -> None:
        device = self._device
        present = {direction: device.getNumChannels(way) for direction, way in DIRECTIONS.items()}
        if timed and not (present["tx"] and device.hasHardwareTime()):  # an RTL-SDR's driver claims to have time
            raise self.untimed_error()
        if "tx" in wanted and not present["tx"]:
            raise InputError(f"the {self.model} only receives. It can run `rx` and `record`; send with another radio.")
        for direction, count in wanted.items():
            if count > present[direction]:
                key = "receive_antennas" if direction == "rx" else "transmit_antennas"
                raise InputError(
                    f"the {self.model} has fewer channels than are needed: {present[direction]} for {direction}, "
                    f"not {count}. Set {key} = {present[direction]} in the link, or use another radio."
                )
        if len(wanted) == 2 and not device.getFullDuplex(DIRECTIONS["rx"], 0):
            raise InputError(f"the {self.model} cannot receive while it transmits. Use it for one of the two.")

    def _choose_reference(self, source: str) -> None:
        if source == "internal":
            return
        names = [name for name in self._device.listClockSources() if name in _CLOCK_SOURCES[source]]
        if not names:
            raise InputError(f"the {self.model}'s driver has no {source} clock source. Use the internal one.")
        self._device.setReferenceClockRate(_REFERENCE)
        self._device.setClockSource(names[0])
