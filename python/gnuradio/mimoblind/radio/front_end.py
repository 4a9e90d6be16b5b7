"""The gains, antenna ports and tuning of one direction of a radio, each checked against what the radio can do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mimoblind import InputError

from .drivers import uhd
from .references import await_lock
from .settings import TUNING_TOLERANCE, check_antenna, check_gain, fit_lo_offset, per_channel


@dataclass(frozen=True)
class FrontEnd:
    direction: str  # rx or tx
    block: Any  # gr-uhd's source or sink
    channels: int  # that were asked for
    opened: int  # with a B210's idle twin

    def set_gains(self, gains: Sequence[float]) -> None:
        """Set each channel's gain in dB. An idle twin gets the lowest."""
        gains = per_channel(f"{self.direction} gain", gains, self.channels)
        for channel in range(self.opened):
            limits = self.block.get_gain_range(channel)
            gain = gains[channel] if channel < len(gains) else limits.start()
            check_gain(self.direction, gain, limits.start(), limits.stop())
            self.block.set_gain(gain, channel)

    def set_antennas(self, antennas: Sequence[str]) -> None:
        for channel, antenna in enumerate(per_channel(f"{self.direction} antenna", antennas, self.channels)):
            check_antenna(self.direction, antenna, self.block.get_antennas(channel))
            self.block.set_antenna(antenna, channel)

    def tune(self, driver: Any, frequency: float, lo_offset: float | None, warn: Callable[[str], None]) -> None:
        """Tune every channel, in Hz. The master clock must be the final one, since the LO offset has to fit it."""
        block, rate = self.block, self.block.get_samp_rate()
        fitted = fit_lo_offset(self.direction, lo_offset, rate, self._room_for_lo_offset(), warn)
        for channel in range(self.opened):
            shift = block.set_center_freq(uhd.tune_request(frequency, fitted), channel).actual_dsp_freq
            tuned, band = block.get_center_freq(channel), block.get_freq_range(channel)
            # Beyond the LO's range UHD shifts digitally, however far, and the band's edge then wraps around.
            wraps = abs(shift) > (block.get_clock_rate(0) - rate) / 2 + TUNING_TOLERANCE
            if abs(tuned - frequency) > TUNING_TOLERANCE or (wraps and self._is_b2xx()):
                raise InputError(
                    f"the radio cannot tune to {frequency:.0f} Hz at this sample rate. "
                    f"Use a frequency well within {band.start():g} to {band.stop():g} Hz."
                )
        for channel in range(self.opened):
            if "lo_locked" in block.get_sensor_names(channel):
                await_lock(driver, block.get_sensor, "lo_locked", channel, "Check the frequency and the reference")

    def _room_for_lo_offset(self) -> float:
        """The band must pass the converters at the master clock, and the daughterboard's analogue filter."""
        widths = [self.block.get_clock_rate(0), *map(self.block.get_bandwidth, range(self.opened))]
        return max((min(width for width in widths if width > 0) - self.block.get_samp_rate()) / 2, 0.0)

    def _is_b2xx(self) -> bool:
        """Other radios reach higher Nyquist zones on purpose, with daughterboards that have no LO."""
        return self.block.get_usrp_info(0).get("mboard_id", "").startswith("B2")
