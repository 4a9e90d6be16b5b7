"""From a burst's samples to soft symbols, with more effort for as long as the caller asks."""

from collections.abc import Callable, Iterator

import numpy as np

from ..phy.constellations import Constellation
from .acquisition import Arrival
from .beliefs import KNOWN
from .front_end import pulse_tables
from .passes import attempt
from .settings import CooperativeLink

_CERTAIN = np.array([KNOWN, -KNOWN], dtype=np.float32)  # the LLRs of a known 0 and 1
_CODE_AIDED_PASSES = 4
_HOPELESS = 0.35  # mean squared soft bit, below which no rate-1/2 decoding can succeed


class Demodulator:
    """Demodulates the first `count` symbols after the training, for those at `wanted`, which have `modulation`.

    The others are QPSK. `symbols` and `arrival` hold the equalised symbols and the estimates of the latest attempt.
    """

    def __init__(
        self,
        link: CooperativeLink,
        samples: np.ndarray,
        arrival: Arrival,
        count: int,
        wanted: np.ndarray,
        modulation: Constellation,
    ) -> None:
        found, sps, code = arrival.estimate, link.samples_per_symbol, link.space_time_code
        columns = code[:3] if all(found.detected.tolist()) else tuple(table[found.detected] for table in code[:3])
        self._prior = np.zeros((count, max(modulation.bits_per_symbol, 4)), dtype=np.float32)
        self._arrival, self._wanted, self._width = arrival, wanted, modulation.bits_per_symbol
        self._burst = (
            samples,
            (found.offset, found.delay, found.channel, found.dc),
            (found.offset_std, found.delay_std, found.noise_var, found.detected),
            pulse_tables(sps, link.rolloff),
            (sps, link.training_length, link.rolloff, 2 * np.pi * link.linewidth / link.symbol_rate),
            (*columns, code.symbols),
            (self._prior, wanted, modulation.points),
        )

    @property
    def arrival(self) -> Arrival:
        offset, offset_std, delay, delay_std = self._better
        return self._arrival.updated(offset=offset, offset_std=offset_std, delay=delay, delay_std=delay_std)

    def tell(self, positions: np.ndarray | slice, bits: np.ndarray) -> None:
        """Declare the bits of the QPSK symbols at `positions` known."""
        self._prior[positions, :2] = _CERTAIN[bits].reshape(-1, 2)

    def attempts(self, feedback: Callable[[np.ndarray], np.ndarray] | None) -> Iterator[np.ndarray]:
        """Yield ever better LLRs of the wanted symbols, cheapest first. Stop iterating once a CRC holds.

        `feedback` turns LLRs into the code's extrinsic LLRs.
        """
        yield self._attempt(thorough=False, rounds_in_hindsight=0)
        llrs = self._attempt(thorough=True, rounds_in_hindsight=3)
        yield llrs
        if feedback is None or np.mean(np.tanh(llrs / 2) ** 2) < _HOPELESS:
            return
        for _ in range(_CODE_AIDED_PASSES):
            prior = 0.75 * feedback(llrs)  # max-log LLRs are too confident
            self._prior[self._wanted, : self._width] = np.pad(prior, (0, len(llrs) - len(prior))).reshape(
                -1, self._width
            )
            llrs = self._attempt(thorough=False, rounds_in_hindsight=1)
            yield llrs

    def _attempt(self, thorough: bool, rounds_in_hindsight: int) -> np.ndarray:
        llrs, self.symbols, self._better = attempt(*self._burst, thorough, rounds_in_hindsight)
        return llrs
