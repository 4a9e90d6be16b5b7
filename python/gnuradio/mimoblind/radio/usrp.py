"""Bringing a radio up through gr-uhd, for commands and flowgraphs alike. The simulated radio takes the same calls.

The order matters. Making a streamer can change a B2xx's master clock, which rescales its time, rewraps its digital
tuning and may wait for a PPS edge. Choosing a clock source resets an X310's clocks. So it is: references, rate,
streamers, tuning and its check, time, and last, when the flowgraph starts, the stream command.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from mimoblind import InputError

from ..metadata.bursts import LENGTH_KEY
from . import host
from .base import BaseRadio
from .drivers import make_driver, to_seconds, uhd
from .front_end import FrontEnd
from .references import choose_references, set_time
from .settings import RadioSettings, check_rate
from .streams import usrp_receive, usrp_transmit


class Radio(BaseRadio):
    """An opened, tuned and locked USRP with so many channels each way. Its time is UTC as the host knows it.

    After an underflow or a late start the radio drops the rest of a burst, unless the transmission is one
    `continuous` burst that must go on.
    """

    def __init__(
        self,
        settings: RadioSettings,
        sample_rate: float,
        receive: int = 0,
        transmit: int = 0,
        warn: Callable[[str], None] = print,
        continuous: bool = False,
    ) -> None:
        super().__init__(settings, make_driver(settings.device), warn)
        try:
            self._open_blocks({"rx": receive, "tx": transmit}, continuous)
            self._bring_up(sample_rate)
        except BaseException as error:
            self.close()
            if isinstance(error, RuntimeError | LookupError | ValueError) and not isinstance(error, InputError):
                raise InputError(_explain(error, settings.device)) from None
            raise

    def now(self) -> Fraction:
        return to_seconds(self._ask(self._device.get_time_now))

    def get_time_last_pps(self) -> Any:
        if self.settings.time_source == "internal":
            raise InputError("shared time needs a PPS. Set this radio's time source to external or gpsdo.")
        return self._ask(self._device.get_time_last_pps)

    def _receive_block(self) -> usrp_receive:
        return usrp_receive(self)

    def _transmit_block(self) -> usrp_transmit:
        return usrp_transmit(self, time_bursts=False)

    def _open_blocks(self, wanted: dict[str, int], continuous: bool) -> None:
        """A B210 cannot run two channels one way and one the other, so there the one gets an idle twin."""
        needs_twin, device = False, self.settings.device
        for direction, count in sorted(wanted.items(), key=lambda item: -item[1]):
            if not count:
                break
            channels = list(range(2 if needs_twin else count))
            if direction == "rx":
                block = self.driver.usrp_source(device, uhd.stream_args(cpu_format="fc32", channels=channels), False)
            else:
                policy = f"underflow_policy={'next_packet' if continuous else 'next_burst'}"
                arguments = uhd.stream_args(cpu_format="fc32", args=policy, channels=channels)
                block = self.driver.usrp_sink(device, arguments, LENGTH_KEY)
            if self.settings.subdev:
                for board in range(block.get_num_mboards()):
                    block.set_subdev_spec(self.settings.subdev, board)
            self.front_ends[direction] = FrontEnd(direction, block, count, len(channels))
            self._device: Any = block
            self.model = block.get_usrp_info(0).get("mboard_id", "USRP")
            needs_twin = count == 2 and self.model.startswith("B210")

    def _bring_up(self, sample_rate: float) -> None:
        settings, ends = self.settings, self.front_ends.values()
        choose_references(self.driver, self._device, settings)
        for end in ends:
            end.block.set_samp_rate(sample_rate)
        for end in ends:
            end.block.start()  # makes the streamer, and neither receives nor sends
        for end in ends:
            end.block.set_samp_rate(sample_rate)  # gr-uhd keeps a copy, which a new master clock has outdated
            check_rate(sample_rate, end.block.get_samp_rate())
        for end in ends:
            end.set_gains(getattr(settings, f"{end.direction}_gain"))
            end.set_antennas(getattr(settings, f"{end.direction}_antenna"))
            end.tune(self.driver, settings.frequency, settings.lo_offset, self.warn)
        self.sample_rate = float(self._device.get_samp_rate())
        self.frequency = float(self._device.get_center_freq(0))
        set_time(self.driver, self._device, settings.time_source, self.warn)

    def _ask(self, read: Callable[[], Any]) -> Any:
        try:
            return read()
        except RuntimeError as error:
            raise ConnectionError(f"{host.RADIO_LOST} UHD says: {_one_line(error)}") from None


def _one_line(error: BaseException) -> str:
    return " ".join(str(error).split())


def _explain(error: BaseException, device: str) -> str:
    text = _one_line(error)
    if "No devices found" in text:
        which = f"matches {device!r}" if device else "was found"
        return f"no USRP {which}. {host.why_no_radio()}"
    if "Could not find" in text and "image" in text:
        return f"UHD lacks this radio's FPGA image. {host.how_to_fetch_images()}"
    if "out of range" in text:
        return f"the radio has fewer channels than are needed ({text}). Use fewer antennas, or another radio."
    if "exceeds maximum" in text:
        return f"the sample rate is too high for this radio and number of channels ({text}). Lower it."
    return f"UHD could not set the radio up: {text}"
