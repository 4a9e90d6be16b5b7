"""The keys of a multicell link."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..link import PulseLink
from ..phy.constellations import constellation
from ..phy.framing import FixedFrame
from ..settings import setting
from .detection import DETECTORS
from .eigenvectors import RULES
from .estimator import EVD_METHODS, PILOT_METHODS

CELLS = 16
CELL_USERS = 16
MAX_OFFSET = 0.05  # of the symbol rate
_DATA_PER_TRAINING = 49  # keeps the known symbols to 2% of a burst
_AUTO_TRAINING = 32
_SYMBOLS_PER_USER = 12  # in a burst, below which users that fill the array are not always separated


@dataclass(frozen=True, kw_only=True)
class MulticellLink(PulseLink):
    """One cell's users, with one antenna each, and a base station whose antennas share an oscillator."""

    scheme = "multicell"

    transmitters: int = setting(3, "users in the cell", low=1, high=CELL_USERS)
    transmit_antennas: int = setting(1, "antennas of each user", choices=(1,))
    receive_antennas: int = setting(8, "antennas of the base station", low=1, high=128)
    max_frequency_offset: float = setting(
        500.0, "largest carrier offset of a user against the base station, Hz", low=0, high=1e9
    )
    cell: int = setting(0, "this cell's number; other cells' users are interference", low=0, high=CELLS - 1)
    training_length: int = setting(0, "symbols of training; 0 for 2% of the burst, at most 32", low=0, high=512)
    max_delay: float = setting(2.0, "how early or late a user may be, symbols", low=0, high=64)
    method: str = setting("refined", "channel estimator; evd and evd_ilsp are the paper's")
    detector: str = setting("zf", "linear detector of the evd and pilot methods", choices=DETECTORS)
    rule: str = setting("rank", "how the evd methods pick eigenvectors; nearest is as printed", choices=RULES)
    home_snrs: tuple[float, ...] = setting((), "for evd: each user's mean Es/N0 per antenna, dB", low=-100, high=200)
    other_snrs: tuple[float, ...] = setting((), "for evd: the same for other cells' users, dB", low=-100, high=200)

    def check(self) -> None:
        if self.max_frequency_offset > MAX_OFFSET * self.symbol_rate:
            raise InputError(
                f"max_frequency_offset = {self.max_frequency_offset:g} is over a twentieth of the symbol rate. "
                f"Use 0 to {MAX_OFFSET * self.symbol_rate:g}, or raise sample_rate."
            )
        longest = self.data_symbols // _DATA_PER_TRAINING
        if longest < max(self.training_length, 1):
            raise InputError(
                f"{max(self.training_length, 1)} training symbols would be over 2% of a burst with "
                f"{self.data_symbols} data symbols. Raise packet_size"
                + (f", or set training_length to at most {longest}." if longest else ".")
            )
        if self.method != "refined" and self.receive_antennas < self.transmitters:
            raise InputError(
                f"method = {self.method!r} needs as many antennas as users. Raise receive_antennas, or use refined."
            )
        if self.method in PILOT_METHODS and self.training_symbols < self.transmitters:
            raise InputError(
                f"method = {self.method!r} needs a training symbol for each of the {self.transmitters} users and has "
                f"{self.training_symbols}. Raise training_length or packet_size, or use refined."
            )
        needed = self.method in EVD_METHODS and self.rule == "nearest"
        if (needed or self.home_snrs or self.other_snrs) and len(self.home_snrs) != self.transmitters:
            raise InputError(
                f"home_snrs has {len(self.home_snrs)} values. Give one for each of the {self.transmitters} users: "
                "rule = 'nearest' and other_snrs need them."
            )

    def caution(self) -> str | None:
        if self.transmitters > self.receive_antennas:
            return (
                f"transmitters = {self.transmitters} outnumber receive_antennas = {self.receive_antennas}, so "
                "users that send together at like powers can lose packets. Let them take turns, or add antennas."
            )
        if self.transmitters == self.receive_antennas and self.burst_symbols < _SYMBOLS_PER_USER * self.transmitters:
            return (
                f"{self.burst_symbols} symbols are few to separate {self.transmitters} users on as many antennas, so "
                "a packet is lost now and then at any SNR. Raise packet_size, or add antennas."
            )
        if self.method in EVD_METHODS and self.transmitters > 1 and not self.home_snrs:
            return (
                f"method = {self.method!r} tells users apart by their powers, and loses packets where those are alike. "
                "Use refined, unless they differ widely and the array is large."
            )
        return None

    def frame(self, user: int, cell: int | None = None) -> FixedFrame:
        """Return the frame of one of this cell's users, or of another cell's."""
        return FixedFrame(self, CELL_USERS * (self.cell if cell is None else cell) + user)

    @property
    def data_symbols(self) -> int:
        return constellation(self.modulation).symbol_count(self.frame(0).bits)

    @property
    def training_symbols(self) -> int:
        return self.training_length or min(self.data_symbols // _DATA_PER_TRAINING, _AUTO_TRAINING)

    @property
    def burst_symbols(self) -> int:
        return self.training_symbols + self.data_symbols

    def typical_channel(self) -> dict[str, Any]:
        channel = {**super().typical_channel(), "max_delay": 0.025, "common_delay": 1.0}
        if self.home_snrs:
            channel |= {"snr": self.home_snrs[0], "powers": tuple(snr - self.home_snrs[0] for snr in self.home_snrs)}
        return channel
