"""From a burst's samples to soft symbols: sets up the tracker and equaliser and orders their passes."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..phy.constellations import constellation
from . import equaliser, tracker
from .acquisition import Arrival
from .front_end import DELAY, PHASE, SEGMENT, form_beams
from .layout import GUARD_SLOTS
from .settings import CooperativeLink
from .tracker import COVARIANCE, RATE, RATE_VAR, VALUE, VALUE_VAR

_CLOCK_ERROR = 40e-6  # standard deviation of a sensor's sample clock that the tracker starts from
_CODE_AIDED_PASSES = 4
_HOPELESS = 0.35  # mean squared soft bit, below which no rate-1/2 decoding can succeed


class Demodulator:
    """Demodulates the first `symbols` symbols after the training. Those at `payload` have the link's
    modulation and the others are QPSK."""

    def __init__(
        self, link: CooperativeLink, samples: np.ndarray, arrival: Arrival, symbols: int, payload: np.ndarray
    ) -> None:
        self._link, self._arrival = link, arrival
        self._beams = form_beams(link, samples, arrival.estimate)
        self._track = self._start_track(link.space_time_code.slot_count(symbols))
        self._system = self._empty_system(symbols, payload)

    def _start_track(self, slots: int) -> tracker.Track:
        link, found = self._link, self._arrival.estimate
        sps, segments = link.samples_per_symbol, math.ceil(slots / SEGMENT)
        time = np.arange(-1, segments) * SEGMENT + (SEGMENT - 1) / 2
        time[0] = -GUARD_SLOTS - (link.training_length + 1) / 2
        state = np.zeros((segments + 1, len(self._beams.gain), 2, 5))
        state[0, :, PHASE, VALUE_VAR] = 1 / (2 * link.training_length * self._beams.gain.diagonal().real)
        state[0, :, PHASE, RATE_VAR] = (2 * np.pi * sps * found.offset_std[found.detected]) ** 2 + 1e-12
        state[0, :, DELAY, VALUE_VAR] = found.delay_std[found.detected] ** 2
        state[0, :, DELAY, RATE_VAR] = (_CLOCK_ERROR * sps) ** 2
        # At whole symbols n the raised cosine is zero, and falls at this rate:
        slope = [
            (-1) ** (n + 1) / n * math.pi / 4 * (_sinc(link.rolloff * n + 0.5) + _sinc(link.rolloff * n - 0.5))
            for n in (1, 2)
        ]
        return tracker.Track(
            state=state,
            time=time,
            wander=np.array([2 * np.pi * link.linewidth / link.symbol_rate, 0.0]),
            timing_slope=np.array(slope) / sps,
            outputs=np.empty((len(self._beams.gain), slots), dtype=np.complex64),
        )

    def _empty_system(self, symbols: int, payload: np.ndarray) -> equaliser.System:
        beams, code = self._beams, self._beams.code
        peaks = beams.first_peak.tolist()
        apart = (max(peaks) - min(peaks)) / beams.sps + 2 * _CLOCK_ERROR * code.slot_count(symbols)
        blocks = math.ceil((round(apart) + beams.lags) / code.slots) if len(peaks) > 1 else 0
        extent = 2 * (blocks + 1) * code.symbols - 1
        reach = 16 * (extent // 16 + 1)
        is_payload = np.zeros(symbols, dtype=bool)
        is_payload[payload] = True
        return equaliser.System(
            band=np.empty((2 * symbols, 2 * reach), dtype=np.float32),
            matched=np.empty(2 * symbols, dtype=np.float32),
            mean=np.zeros(2 * (symbols + reach), dtype=np.float32),
            variance=np.zeros(2 * (symbols + reach), dtype=np.float32),
            evidence=np.empty((2, 2 * symbols), dtype=np.float32),
            prior=np.zeros((symbols, 4), dtype=np.float32),
            is_payload=is_payload,
            points=constellation(self._link.modulation).points,
            extent=extent,
        )

    def tell(self, positions: np.ndarray | slice, bits: np.ndarray) -> None:
        """Declare the bits of the QPSK symbols at `positions` known."""
        self._system.prior[positions, :2] = equaliser.KNOWN * (1 - 2.0 * bits.reshape(-1, 2))

    def attempts(
        self, positions: np.ndarray, width: int, feedback: Callable[[np.ndarray], np.ndarray] | None
    ) -> Iterator[np.ndarray]:
        """Yield ever better LLRs of the symbols at `positions`, `width` bits each, cheapest first.

        Stop iterating once a CRC holds. `feedback` turns LLRs into the code's extrinsic LLRs.
        """
        parts = self._beams, self._track, self._system
        tracker.follow(*parts, False)
        yield equaliser.bit_llrs(self._system, positions, width)
        tracker.revisit(*parts, tracker.follow(*parts, True), 3)
        llrs = equaliser.bit_llrs(self._system, positions, width)
        yield llrs
        if feedback is None or np.mean(np.tanh(llrs / 2) ** 2) < _HOPELESS:
            return
        for _ in range(_CODE_AIDED_PASSES):
            prior = 0.75 * feedback(llrs)  # max-log LLRs are too confident
            prior = np.pad(prior, (0, len(llrs) - len(prior)))
            self._system.prior[positions, :width] = prior.reshape(-1, width)
            tracker.revisit(*parts, tracker.follow(*parts, False), 1)
            llrs = equaliser.bit_llrs(self._system, positions, width)
            yield llrs

    def symbols(self, positions: np.ndarray) -> np.ndarray:
        """Return the equalised symbols at `positions`, as the latest attempt left them."""
        slope, precision = self._system.evidence
        return (slope / np.maximum(precision, np.float32(1e-6))).view(np.complex64)[positions]

    def refined_arrival(self) -> Arrival:
        """Return the arrival with the offsets and delays that the whole burst gives."""
        found, sps = self._arrival.estimate, self._link.samples_per_symbol
        phase, delay = self._track.state[-1, :, PHASE].T, self._track.state[-1, :, DELAY].T
        back = self._track.time[0] - self._track.time[-1]
        better = np.array([found.offset, found.offset_std, found.delay, found.delay_std])
        better[0, found.detected] += phase[RATE] / (2 * np.pi * sps)
        better[1, found.detected] = np.sqrt(np.abs(phase[RATE_VAR])) / (2 * np.pi * sps)
        better[2, found.detected] += delay[VALUE] + delay[RATE] * back
        variance = delay[VALUE_VAR] + back * (2 * delay[COVARIANCE] + back * delay[RATE_VAR])
        better[3, found.detected] = np.sqrt(np.abs(variance))
        return self._arrival.updated(offset=better[0], offset_std=better[1], delay=better[2], delay_std=better[3])


def _sinc(x: float) -> float:
    return math.sin(math.pi * x) / (math.pi * x) if x else 1.0
