"""The keys of a correlative link."""

import math
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..link import PulseLink
from ..phy.constellations import constellation
from ..settings import setting
from .coding import CONSTELLATIONS, MAX_LAG
from .conditions import MAX_OFFSET, check_offset
from .model import Model

_PULSE_SPAN = 4  # symbols that hold all but 1% of a pulse's energy
_PULSE_TAPS = 9  # and all but 0.01%


@dataclass(frozen=True, kw_only=True)
class CorrelativeLink(PulseLink):
    """Users with one antenna each, and a receiver whose antennas share an oscillator."""

    scheme = "correlative"

    transmitters: int = setting(2, "number of users", low=1, high=8)
    transmit_antennas: int = setting(1, "antennas of each user", choices=(1,))
    receive_antennas: int = setting(2, "antennas of the receiver", low=1, high=16)
    modulation: str = setting("qpsk", "constellation of the payload", choices=CONSTELLATIONS)
    max_frequency_offset: float = setting(
        1e3, "largest carrier offset of a transmitter against the receiver, Hz", low=0, high=1e9
    )
    lag: int = setting(10, "delay within the correlative filter, symbols", low=1, high=MAX_LAG)
    delay_spread: float = setting(4.0, "delay of the last path after the first, symbols", low=0, high=32)
    max_delay: float = setting(20.0, "how early or late a user may be, symbols", low=0, high=64)
    method: str = setting("refined", "receiver; closed_form is the paper's")

    def check(self) -> None:
        channel = math.ceil(self.delay_spread) + _PULSE_SPAN
        if self.lag < channel:
            raise InputError(
                f"lag = {self.lag} is shorter than the channel, so the users cannot be identified. The condition is "
                f"lag >= delay_spread + {_PULSE_SPAN} symbols of pulse = {channel}: raise lag or lower delay_spread."
            )
        outputs = self.receive_antennas * (1 + self.rolloff)
        if outputs <= self.transmitters:
            raise InputError(
                f"too few outputs: {self.receive_antennas} antennas give {outputs:g} per symbol, which cannot separate "
                f"{self.transmitters} users. The condition is receive_antennas * (1 + rolloff) > transmitters."
            )
        if self.max_frequency_offset > MAX_OFFSET * self.symbol_rate:
            raise InputError(
                f"max_frequency_offset = {self.max_frequency_offset:g} is too large for {self.symbol_rate:g} "
                f"symbols per second. Use 0 to {MAX_OFFSET * self.symbol_rate:g}, or raise sample_rate."
            )
        if self.method == "closed_form":
            check_offset(self.model)

    def caution(self) -> str | None:
        if self.method == "closed_form" and self.fec == "none" and self.transmitters > 1:
            return "method = 'closed_form' leaves symbol errors at any SNR, and so needs a code. Use fec, or refined."
        return None

    @property
    def model(self) -> Model:
        """The link as the estimator sees it, a column per symbol."""
        taps = math.ceil(self.delay_spread) + _PULSE_TAPS
        offset = max(self.max_frequency_offset / self.symbol_rate, 1e-4)  # real oscillators always wander
        return Model(self.transmitters, self.lag, taps, constellation(self.modulation), offset)

    def typical_channel(self) -> dict[str, Any]:
        return {**super().typical_channel(), "snr": 22.0, "max_delay": self.max_delay}
