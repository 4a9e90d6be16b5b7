"""The keys of a cooperative link."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..link import PulseLink
from ..phy.pulses import PULSE_REACH
from ..settings import setting
from .codes import CODES, SpaceTimeCode

_USUAL_CODES = ("none", "alamouti", "g3", "g4", "g5", "g6", "g7", "g8")


@dataclass(frozen=True, kw_only=True)
class CooperativeLink(PulseLink):
    """Sensors with one antenna each, and a collector whose antennas share an oscillator."""

    scheme = "cooperative"
    common_data = True

    transmitters: int = setting(2, "number of sensors", low=1, high=len(_USUAL_CODES))
    transmit_antennas: int = setting(1, "antennas of each sensor", choices=(1,))
    receive_antennas: int = setting(2, "antennas of the collector", low=1, high=8)
    code: str = setting("auto", "space-time code; auto is none, alamouti, or g3 to g8", choices=("auto", *CODES))
    training_length: int = setting(63, "symbols of Gold training", choices=(31, 63, 127, 511))
    method: str = setting("joint", "estimator of offsets, delays and channels")
    max_delay: float = setting(2.0, "how early or late a sensor may be, symbols", low=0, high=8)
    false_alarm_rate: float = setting(5.0, "search triggers per second on noise alone", low=1e-6, high=1e3)
    linewidth: float = setting(5.0, "oscillator linewidth that the tracker allows for, Hz", low=0, high=1e4)

    def check(self) -> None:
        if self.code not in ("auto", *self._fitting_codes()):
            raise InputError(
                f"code = {self.code!r} does not fit transmitters = {self.transmitters}. "
                f"Use one of: auto, {', '.join(self._fitting_codes())}."
            )
        if self.transmitters > 4 and self.training_length < 63:
            raise InputError(
                f"training_length = {self.training_length} cannot tell {self.transmitters} sensors apart. "
                "Use 63 or more, or at most 4 sensors."
            )
        limit = min(self.symbol_rate, self.sample_rate / 4)
        if self.max_frequency_offset > limit:
            raise InputError(
                f"max_frequency_offset = {self.max_frequency_offset:g} is too large for {self.symbol_rate:g} "
                f"symbols per second. Use 0 to {limit:g}, or raise sample_rate."
            )

    def _fitting_codes(self) -> list[str]:
        return [name for name, code in CODES.items() if code.sensors == self.transmitters]

    @property
    def code_name(self) -> str:
        """The space-time code, with auto resolved."""
        return _USUAL_CODES[self.transmitters - 1] if self.code == "auto" else self.code

    @property
    def space_time_code(self) -> SpaceTimeCode:
        return CODES[self.code_name]

    @property
    def estimation_samples(self) -> int:
        return (self.training_length + 2 * PULSE_REACH) * self.samples_per_symbol

    def typical_channel(self) -> dict[str, Any]:
        return {**super().typical_channel(), "max_delay": self.max_delay}
