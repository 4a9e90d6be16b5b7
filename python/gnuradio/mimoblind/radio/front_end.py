"""The gains, antenna ports and tuning of one direction of a radio, each checked against what the radio can do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mimoblind import InputError

from .drivers import uhd
from .references import await_lock

_USUAL_LO_OFFSET = 8e6  # Hz; the most that is chosen unasked
_TUNING_TOLERANCE = 100.0  # Hz


@dataclass(frozen=True)
class FrontEnd:
    direction: str  # rx or tx
    block: Any  # gr-uhd's source or sink
    channels: int  # that were asked for
    opened: int  # with a B210's idle twin

    def set_gains(self, gains: Sequence[float]) -> None:
        """Set each channel's gain in dB. An idle twin gets the lowest."""
        gains = self._each("gain", gains)
        for channel in range(self.opened):
            limits = self.block.get_gain_range(channel)
            gain = gains[channel] if channel < len(gains) else limits.start()
            if not limits.start() <= gain <= limits.stop():
                raise InputError(
                    f"{self.direction} gain = {gain:g} dB is not allowed. Use {limits.start():g} to {limits.stop():g}."
                )
            self.block.set_gain(gain, channel)

    def set_antennas(self, antennas: Sequence[str]) -> None:
        for channel, antenna in enumerate(self._each("antenna", antennas)):
            if antenna not in (ports := self.block.get_antennas(channel)):
                raise InputError(f"the radio has no {self.direction} antenna {antenna!r}. Use one of {ports}.")
            self.block.set_antenna(antenna, channel)

    def tune(self, driver: Any, frequency: float, lo_offset: float | None, warn: Callable[[str], None]) -> None:
        """Tune every channel, in Hz. The master clock must be the final one, since the LO offset has to fit it."""
        block, rate = self.block, self.block.get_samp_rate()
        room = self._room_for_lo_offset()
        wanted = min(rate, _USUAL_LO_OFFSET) if lo_offset is None else lo_offset
        fitted = min(max(wanted, -room), room)
        if lo_offset not in (None, fitted):
            warn(f"the {self.direction} LO offset is {fitted:g} Hz, the most that the radio allows at this rate.")
        for channel in range(self.opened):
            shift = block.set_center_freq(uhd.tune_request(frequency, fitted), channel).actual_dsp_freq
            tuned, band = block.get_center_freq(channel), block.get_freq_range(channel)
            # Beyond the LO's range UHD shifts digitally, however far, and the band's edge then wraps around.
            wraps = abs(shift) > (block.get_clock_rate(0) - rate) / 2 + _TUNING_TOLERANCE
            if abs(tuned - frequency) > _TUNING_TOLERANCE or (wraps and self._is_b2xx()):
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

    def _each(self, name: str, values: Sequence[Any]) -> Sequence[Any]:
        if len(values) not in (0, 1, self.channels):
            raise InputError(
                f"{self.direction} {name} has {len(values)} values. "
                f"Give one, or one for each of the {self.channels} channels."
            )
        return list(values) * self.channels if len(values) == 1 else values
