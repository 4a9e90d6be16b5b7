"""The rate, tuning, gains and antenna ports of one direction of a radio, each checked against what it can do.

These radios have a DC spike at the LO, and an IQ image mirrored about it. So the LO is put beside the band. A radio
with a digital tuner shifts the band back itself. Any other runs at a multiple of the link's rate, and this computer
shifts and filters (conversion.py).
"""

from collections.abc import Callable, Sequence
from typing import Any

from mimoblind import InputError

from ..settings import TUNING_TOLERANCE, check_antenna, check_gain, fit_lo_offset, per_channel, rates_agree
from .conversion import Conversion
from .library import DIRECTIONS
from .traits import Traits

_MAX_OVERSAMPLING = 256
_READ_BACK_TOLERANCE = 2.0  # S/s; a Pluto rounds its rate down to a whole number, twice


class FrontEnd:
    conversion: Conversion  # once tuned

    def __init__(self, device: Any, traits: Traits, direction: str, channels: int) -> None:
        self.direction, self.channels = direction, channels
        self._device, self._traits, self._way = device, traits, DIRECTIONS[direction]
        self._has_digital_tuner = "BB" in device.listFrequencies(self._way, 0)

    def choose_oversampling(self, sample_rate: float, lo_offset: float | None) -> int:
        """Return the least multiple of the sample rate that the radio has, and that leaves room for the LO offset."""
        ranges = self._device.getSampleRateRange(self._way, 0)
        factors = [n for n in range(1, _MAX_OVERSAMPLING + 1) if not ranges or _within(ranges, n * sample_rate)]
        if not factors:
            raise InputError(
                f"the radio cannot run at {sample_rate:.10g} samples per second, or at a multiple of that. "
                f"Use a sample rate that divides one of its own, at both ends: {_listed(ranges)}."
            )
        if lo_offset is None:
            lo_offset = sample_rate / 2 if self._traits.has_dc_spike else 0.0
        needed = 1 if self._has_digital_tuner else 1 + 2 * abs(lo_offset) / sample_rate
        steady = [n for n in factors if n * sample_rate <= self._traits.steady_rate] or factors[:1]
        return next((n for n in steady if n >= needed), steady[-1])

    def set_rate(self, rate: float) -> None:
        """Set the radio's own rate, and refuse one that it has coerced."""
        for channel in range(self.channels):
            self._device.setSampleRate(self._way, channel, rate)
            actual = self._device.getSampleRate(self._way, channel)
            if not rates_agree(rate, actual) and abs(actual - rate) > _READ_BACK_TOLERANCE:
                raise InputError(
                    f"the radio runs at {actual:.10g} samples per second, not {rate:.10g}. "
                    f"Use a sample rate that divides {actual:.10g}, at both ends."
                )

    def tune(
        self, frequency: float, sample_rate: float, factor: int, lo_offset: float | None, warn: Callable[[str], None]
    ) -> None:
        """Tune every channel, in Hz, once the radio runs at `factor` times the sample rate."""
        device, way = self._device, self._way
        bands = device.getFrequencyRange(way, 0, "RF")
        room = self._room_for_lo_offset(sample_rate, factor)
        offset = fit_lo_offset(self.direction, lo_offset, sample_rate, room, warn)
        if lo_offset is None and not _within(bands, frequency + offset):
            offset = -offset
        refusal = InputError(f"the radio cannot tune to {frequency:.0f} Hz. Use a frequency within {_listed(bands)}.")
        if not (_within(bands, frequency) and _within(bands, frequency + offset)):
            raise refusal
        if lo_offset is None and not offset and self._traits.has_dc_spike:
            warn(f"at this sample rate the {self.direction} LO stays in the middle of the band, with its DC spike.")
        shift = 0.0 if self._has_digital_tuner else -offset  # of the band, in the radio's samples
        for channel in range(self.channels):
            device.setFrequency(way, channel, frequency + offset)
            tuned = device.getFrequency(way, channel, "RF")
            if self._has_digital_tuner:
                device.setFrequency(way, channel, "BB", frequency - tuned)
                tuned += device.getFrequency(way, channel, "BB")
            if abs(tuned + shift - frequency) > TUNING_TOLERANCE:
                raise refusal
            self._open_filter(channel, 2 * abs(offset) + sample_rate)
        self.conversion = Conversion(sample_rate, factor, shift)

    def set_gains(self, gains: Sequence[float]) -> None:
        """Set each channel's overall gain in dB, which the driver spreads over its stages. AGC is turned off."""
        for channel, gain in enumerate(per_channel(f"{self.direction} gain", gains, self.channels)):
            limits = self._device.getGainRange(self._way, channel)
            check_gain(self.direction, gain, limits.minimum(), limits.maximum())
            if self.direction == "rx":
                self._device.setGainMode(self._way, channel, False)
            self._device.setGain(self._way, channel, gain)

    def set_antennas(self, antennas: Sequence[str]) -> None:
        for channel, antenna in enumerate(per_channel(f"{self.direction} antenna", antennas, self.channels)):
            ports = {name.upper(): name for name in self._device.listAntennas(self._way, channel)}
            check_antenna(self.direction, antenna, list(ports))
            self._device.setAntenna(self._way, channel, ports[antenna])

    def _room_for_lo_offset(self, sample_rate: float, factor: int) -> float:
        if not self._has_digital_tuner:
            return (factor - 1) * sample_rate / 2
        reach = max((each.maximum() for each in self._device.getFrequencyRange(self._way, 0, "BB")), default=0.0)
        return max(reach - factor * sample_rate / 2, 0.0)

    def _open_filter(self, channel: int, width: float) -> None:
        """Choose the narrowest analogue filter that is `width` Hz wide, or else the widest."""
        if ranges := self._device.getBandwidthRange(self._way, channel):
            wide_enough = [max(each.minimum(), width) for each in ranges if each.maximum() >= width]
            widest = max(each.maximum() for each in ranges)
            self._device.setBandwidth(self._way, channel, min(wide_enough, default=widest))


def _within(ranges: Sequence[Any], value: float) -> bool:
    return any(each.minimum() - 1e-3 <= value <= each.maximum() + 1e-3 for each in ranges)


def _listed(ranges: Sequence[Any]) -> str:
    ends = [dict.fromkeys((each.minimum(), each.maximum())) for each in ranges]
    return ", ".join(" to ".join(f"{end:.10g}" for end in pair) for pair in ends)
