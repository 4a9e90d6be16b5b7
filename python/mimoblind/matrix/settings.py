"""The keys of a matrix-modulation link."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..link import PulseLink
from ..settings import setting
from .identifiability import check_counts

MAX_OFFSET = 0.2  # of the symbol rate
MAX_GAINS = 256  # receive times all transmit antennas
MIN_BLOCK = 400  # symbols
MAX_LEAST_BLOCK = 4096


@dataclass(frozen=True, kw_only=True)
class MatrixLink(PulseLink):
    """Users with several antennas on one oscillator each, and a receiver with more antennas than there are streams."""

    scheme = "matrix"

    transmitters: int = setting(1, "number of users", low=1, high=6)
    transmit_antennas: int = setting(2, "antennas of each user; more than its streams", low=1, high=8)
    receive_antennas: int = setting(2, "antennas of the receiver; more than all streams together", low=1, high=16)
    streams: tuple[int, ...] = setting((1,), "streams of each user, or one number for all", low=1, high=4)
    matrix_seed: int = setting(0, "seed of the modulation matrices", low=0, high=2**31 - 1)
    method: str = setting("refined", "blind demodulator; alternating is the paper's")

    def check(self) -> None:
        if len(self.streams) not in (1, self.transmitters):
            raise InputError(
                f"streams has {len(self.streams)} values. "
                f"Give one for each of the {self.transmitters} transmitters, or one for all."
            )
        users = {user: (self.transmit_antennas, count) for user, count in enumerate(self.user_streams)}
        check_counts(users, self.receive_antennas, MIN_BLOCK)
        gains = self.receive_antennas * self.transmitters * self.transmit_antennas
        if gains > MAX_GAINS:
            raise InputError(
                f"receive_antennas * transmitters * transmit_antennas = {gains} is over the limit of {MAX_GAINS}. "
                "Use fewer antennas."
            )
        if self.least_block > MAX_LEAST_BLOCK:
            raise InputError(
                f"with streams = {list(self.user_streams)} on {self.transmit_antennas} antennas each, a burst needs "
                f"{self.least_block} symbols to be found by its structure; the limit is {MAX_LEAST_BLOCK}. "
                "Use fewer streams, users or transmit antennas."
            )
        if self.max_frequency_offset > MAX_OFFSET * self.symbol_rate:
            raise InputError(
                f"max_frequency_offset = {self.max_frequency_offset:g} is over a fifth of the symbol rate. "
                f"Use 0 to {MAX_OFFSET * self.symbol_rate:g}, or raise sample_rate."
            )

    @property
    def user_streams(self) -> tuple[int, ...]:
        """The number of streams of each user."""
        return self.streams * (self.transmitters // len(self.streams))

    @property
    def least_block(self) -> int:
        """Symbols in the shortest burst. The more streams and antennas, the fainter each user's structure."""
        antennas, total = self.transmit_antennas, sum(self.user_streams)
        faintness = max(antennas, 4) * (antennas**2 - 1) * (antennas - 1) * total**2
        return max(MIN_BLOCK, *(faintness // (own * (antennas - own)) for own in self.user_streams))

    def typical_channel(self) -> dict[str, Any]:
        return {**super().typical_channel(), "max_delay": 0.025 * (self.transmitters > 1), "common_delay": 1.0}
