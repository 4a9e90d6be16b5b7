"""From a burst's samples to soft symbols: sets up the tracker and the equalisers and orders their passes."""

from collections.abc import Callable, Iterator

import numpy as np

from ..phy.constellations import constellation
from .acquisition import Arrival
from .beliefs import KNOWN, Beliefs
from .codes import SpaceTimeCode
from .front_end import form_beams, pulse_tables
from .layout import GUARD_SLOTS
from .passes import attempt
from .settings import CooperativeLink
from .tracker import corrected, start_track

_CERTAIN = np.array([KNOWN, -KNOWN], dtype=np.float32)  # the LLRs of a known 0 and 1
_CODE_AIDED_PASSES = 4
_HOPELESS = 0.35  # mean squared soft bit, below which no rate-1/2 decoding can succeed


class Demodulator:
    """Demodulates the first `symbols` symbols after the training. Those at `payload` have the link's
    modulation and the others are QPSK."""

    def __init__(
        self, link: CooperativeLink, samples: np.ndarray, arrival: Arrival, symbols: int, payload: np.ndarray
    ) -> None:
        found, sps, code = arrival.estimate, link.samples_per_symbol, link.space_time_code
        self._arrival, self._sps, self._heard = arrival, sps, found.detected.nonzero()[0]
        beams = form_beams(
            samples,
            (found.offset, found.delay, found.channel, found.noise_var),
            found.dc,
            self._heard,
            pulse_tables(sps, link.rolloff),
            sps,
            link.training_length + GUARD_SLOTS,
        )
        self._track = start_track(
            beams[1],
            (found.offset_std, found.delay_std),
            self._heard,
            code.slot_count(symbols),
            (link.training_length, GUARD_SLOTS),
            (sps, link.rolloff, 2 * np.pi * link.linewidth / link.symbol_rate),
        )
        modulation, is_payload = constellation(link.modulation), np.zeros(symbols, dtype=bool)
        is_payload[payload] = True
        self._beliefs = Beliefs(
            mean=np.empty(2 * symbols, dtype=np.float32),
            variance=np.empty(2 * symbols, dtype=np.float32),
            evidence=np.empty((2, 2 * symbols), dtype=np.float32),
            prior=np.zeros((symbols, 4), dtype=np.float32),
            is_payload=is_payload,
            points=modulation.points,
            width=modulation.bits_per_symbol,
            metrics=np.empty(16),
        )
        if len(self._heard) < code.sensors:
            code = SpaceTimeCode(code.symbol[self._heard], code.real[self._heard], code.imag[self._heard], code.symbols)
        self._fields = beams[:4], beams[4:], self._track, tuple(code), self._beliefs[:4], self._beliefs[4:]

    def tell(self, positions: np.ndarray | slice, bits: np.ndarray) -> None:
        """Declare the bits of the QPSK symbols at `positions` known."""
        self._beliefs.prior[positions, :2] = _CERTAIN.take(bits).reshape(-1, 2)

    def attempts(
        self, positions: np.ndarray, width: int, feedback: Callable[[np.ndarray], np.ndarray] | None
    ) -> Iterator[np.ndarray]:
        """Yield ever better LLRs of the symbols at `positions`, `width` bits each, cheapest first.

        Stop iterating once a CRC holds. `feedback` turns LLRs into the code's extrinsic LLRs.
        """
        yield attempt(*self._fields, positions, width, False, 0)
        llrs = attempt(*self._fields, positions, width, True, 3)
        yield llrs
        if feedback is None or np.mean(np.tanh(llrs / 2) ** 2) < _HOPELESS:
            return
        for _ in range(_CODE_AIDED_PASSES):
            prior = 0.75 * feedback(llrs)  # max-log LLRs are too confident
            prior = np.pad(prior, (0, len(llrs) - len(prior)))
            self._beliefs.prior[positions, :width] = prior.reshape(-1, width)
            llrs = attempt(*self._fields, positions, width, False, 1)
            yield llrs

    def symbols(self, positions: np.ndarray) -> np.ndarray:
        """Return the equalised symbols at `positions`, as the latest attempt left them."""
        slope, precision = self._beliefs.evidence
        return (slope / np.maximum(precision, np.float32(1e-6))).view(np.complex64).take(positions)

    def refined_arrival(self) -> Arrival:
        """Return the arrival with the offsets and delays that the whole burst gives."""
        found = self._arrival.estimate
        before = found.offset, found.offset_std, found.delay, found.delay_std
        offset, offset_std, delay, delay_std = corrected(self._track, self._heard, self._sps, before)
        return self._arrival.updated(offset=offset, offset_std=offset_std, delay=delay, delay_std=delay_std)
