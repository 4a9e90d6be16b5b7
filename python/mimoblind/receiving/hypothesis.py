"""What a scheme's first estimate hands to the shared path: one transmitter, as it is heard in a Window."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..phy import rows, simd
from ..phy.compiled import brief_kernel, kernel
from ..phy.rows import RUN, phasors
from ..phy.simd import LANES, load
from .scattering import Scattering
from .soft_symbols import SoftSymbols
from .spreading import Spreading
from .window import FRACTIONS, Window


@dataclass(eq=False)
class ChannelState:
    """From one oscillator's antennas to the receiver's.

    Slot k, times amplitude[k] exp(j phase[k]), becomes a pulse that peaks at column
    start + k * (oversampling + drift). Tap i adds that pulse lags[i] columns later. A still channel has one
    knot. A moving one has a knot every `knot_spacing` columns from column 0, and its taps are linear between them.
    """

    start: float
    phase: np.ndarray  # (slots,) radians, unwrapped; the CFO is in it
    drift: float = 0.0  # columns gained per slot by the transmitter's clock error
    lags: range = range(1)
    taps: np.ndarray | None = None  # (receive antennas, transmit antennas, lags, knots) complex64, once fitted
    amplitude: np.ndarray = field(default_factory=lambda: np.ones(1, dtype=np.float32))  # (slots,) or (1,)
    moving: bool = True  # or else the carrier is known to be still, and is not tracked
    scattering: Scattering | None = None  # once learnt; without it the taps are still, and fitted with no prior
    knot_spacing: int = 1

    @property
    def cfo(self) -> float:
        """The carrier frequency offset, in cycles per slot."""
        return slope(self.phase) / (2 * np.pi)

    @property
    def first_phase(self) -> float:
        """The phase at slot 0 on the line that fits it best."""
        return float(self.phase.mean()) - np.pi * self.cfo * (len(self.phase) - 1)

    def rotor(self) -> np.ndarray:
        """Return each slot's complex gain."""
        return phasors(self.phase) * self.amplitude

    def peaks(self, window: Window) -> np.ndarray:
        """Return the fractional column (slots,) at which each slot peaks."""
        return self.start + np.arange(len(self.phase)) * (window.oversampling + self.drift)

    def turn(self, window: Window) -> float:
        """Return the radians by which the CFO turns a pulse from one column to the next."""
        return 2 * np.pi * self.cfo / window.oversampling * bool(window.reach)

    def flat_taps(self) -> np.ndarray:
        """Return the taps as (receive antennas, all else)."""
        assert self.taps is not None
        return self.taps.reshape(len(self.taps), -1)


@dataclass(eq=False)
class Hypothesis:
    """Transmitters that send the same packet share their `decoder`."""

    transmitter: int
    state: ChannelState
    spreading: Spreading
    decoder: SoftSymbols

    def waveforms(self, window: Window, lags: range | None = None, columns: int = 0) -> np.ndarray:
        """Return (transmit antennas * lags, columns): what is believed to have been sent, at each tap's delay.

        The lags are the state's and the columns the window's, unless they are given.
        """
        state, lags = self.state, lags or self.state.lags
        slots, first = self.spreading.spread(self.decoder.symbols), float(state.start + lags.start)
        carrier = state.phase, state.amplitude, state.turn(window)
        timing = first, float(state.drift), window.oversampling
        return _delayed_waveforms(slots, *carrier, *timing, window.pulse, len(lags), columns or len(window.weights))

    def signal(self, window: Window, taps: np.ndarray | None = None) -> np.ndarray:
        """Return what the antennas are expected to hear, (antennas, columns); or beams, given their `flat_taps`."""
        state = self.state
        assert state.taps is not None
        taps, knots = state.flat_taps() if taps is None else taps, state.taps.shape[3]
        if knots == 1:
            return taps @ self.waveforms(window)
        waveforms = self.waveforms(window, columns=(knots - 1) * state.knot_spacing)
        taps = np.ascontiguousarray(taps, dtype=np.complex64).reshape(len(taps), -1, knots)
        return through_moving_taps(taps, waveforms, len(window.weights))


def pending_decoders(hypotheses: Iterable[Hypothesis]) -> list[SoftSymbols]:
    """Return the decoders that have no message yet, each once."""
    return list({id(each.decoder): each.decoder for each in hypotheses if each.decoder.message is None}.values())


@kernel
def through_moving_taps(taps: np.ndarray, waveforms: np.ndarray, columns: int) -> np.ndarray:
    """Return (antennas, columns) from taps (antennas, rows, knots) and waveforms (rows, n) that end at the last
    knot. The knots lie whole vectors apart."""
    signal, spacing = np.zeros((len(taps), columns), np.complex64), waveforms.shape[1] // (taps.shape[2] - 1)
    for m in range(len(taps)):
        for n in range(0, min(columns, waveforms.shape[1]), LANES):
            knot, beyond = divmod(n, spacing)
            a = b = c = d = simd.splat(0j)
            for row in range(len(waveforms)):
                x, early, late = load(waveforms, (row, n)), taps[m, row, knot], taps[m, row, knot + 1]
                a, b, c, d = a + early.real * x, b + early.imag * x, c + late.real * x, d + late.imag * x
            ramp = (beyond + 0.5 + load(rows.LANE_NUMBERS, 0)) / spacing
            simd.store_within(signal, (m, n), a + 1j * b + ramp * (c - a + 1j * (d - b)))
    return signal


@brief_kernel
def slope(values: np.ndarray) -> float:
    """Return the slope of the least-squares line through `values`."""
    count, moment = len(values), 0.0
    for n in range(count):
        moment += values[n] * (n - (count - 1) / 2)
    return 12 * moment / max(float(count) ** 3 - count, 1.0)


@kernel
def _delayed_waveforms(
    slots: np.ndarray,
    phase: np.ndarray,
    amplitude: np.ndarray,
    turn: float,
    start: float,
    drift: float,
    step: int,
    pulse: np.ndarray,
    lags: int,
    columns: int,
) -> np.ndarray:
    """Shape `slots` (antennas, n) as a ChannelState says, with slot 0 peaking at column `start`, and copy each lag.

    The CFO's `turn` per column is taken out of the slots and put back on the result, so that the pulse stays real.
    """
    count, reach, length = slots.shape[1], pulse.shape[1] // 2 - 1, (pulse.shape[1] + step - 1) // step
    angles, margin = np.empty(count), RUN + length
    for k in range(count):
        angles[k] = phase[k] - turn * (start + k * (step + drift))
    rotor, waveforms = phasors(angles), np.empty((len(slots) * lags, columns), np.complex64)
    runs = (columns + lags + RUN * step - 1) // (RUN * step)
    line, sent = np.empty(runs * RUN * step + LANES, np.complex64), np.zeros((1, count + 2 * margin), np.complex64)
    taps, outputs = np.empty(length, np.float32), np.empty(RUN, np.complex64)
    for antenna in range(len(slots)):
        for k in range(count):
            sent[0, np.uint64(margin + k)] = (
                slots[antenna, k] * rotor[k] * amplitude[np.uint64(min(k, len(amplitude) - 1))]
            )
        for at in range(0, runs * RUN * step, RUN * step):  # line[0] is column 1 - lags
            # Within a run the clock counts as steady, and the pulse of slot k begins k * step after this place.
            middle = (at + 1 - lags + RUN * step / 2 - start) / (step + drift)
            place = start - reach + middle * drift + lags - 1
            whole = int(np.floor(place))
            shape = pulse[min(max(int((place - whole) * FRACTIONS + 0.5), 0), FRACTIONS)]
            for column in range(at, at + step):
                latest, offset = divmod(column - whole, step)
                for i in range(length):
                    tap = offset + (length - 1 - i) * step
                    taps[i] = shape[tap] if tap < len(shape) else 0
                first = min(max(margin + latest - length + 1, 0), count + margin)  # beyond the burst all is silent
                rows.filter_run(sent, first, taps, outputs)
                for q in range(RUN):
                    line[np.uint64(column + q * step)] = outputs[q]
        rows.spin(line[:-LANES], turn * (1 - lags), turn)
        for lag in range(lags):
            for n in range(0, columns, LANES):
                simd.store_within(waveforms, (antenna * lags + lag, n), load(line, lags - 1 - lag + n))
    return waveforms
