"""What a scheme's first estimate hands to the shared path: one transmitter, as it is heard in a Window."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..phy import rows, simd
from ..phy.compiled import brief_kernel, empty, kernel, zeros
from ..phy.rows import RUN, phasors
from ..phy.simd import LANES, load_padded
from .delayed_rows import Rows, add_rows, line_length, row_starts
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
        return float(self.phase.sum()) / len(self.phase) - np.pi * self.cfo * (len(self.phase) - 1)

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

    def shape(self, window: Window, lag: int, lines: np.ndarray) -> None:
        """Set `lines` (transmit antennas, columns) to what is believed to have been sent, as it arrives at a lag."""
        state, slots = self.state, self.spreading.spread(self.decoder.symbols)
        timing = float(state.start + lag), float(state.drift), window.oversampling
        _shape(slots, state.phase, state.amplitude, state.turn(window), *timing, window.pulse, lines)

    def delayed(self, window: Window, lags: range, columns: int) -> Rows:
        """Return the same at each of several lags, as (transmit antennas * lags) rows of so many columns."""
        antennas, length = len(self.spreading.known), line_length(columns, len(lags))
        self.shape(window, lags.stop - 1, lines := np.empty((antennas, length), np.complex64))
        return Rows(lines.ravel(), row_starts(((antennas, len(lags)),), length))

    def signal(self, window: Window, taps: np.ndarray | None = None) -> np.ndarray:
        """Return what the antennas are expected to hear, (antennas, columns); or beams, given their `flat_taps`."""
        state = self.state
        assert state.taps is not None
        taps = np.ascontiguousarray(state.taps if taps is None else taps, dtype=np.complex64)
        signal = np.zeros((len(taps), len(window.weights)), np.complex64)
        gains = taps.reshape(len(taps), -1, state.taps.shape[3])
        add_rows(signal, gains, *self.delayed(window, state.lags, len(window.weights)), state.knot_spacing)
        return signal


def pending_decoders(hypotheses: Iterable[Hypothesis]) -> list[SoftSymbols]:
    """Return the decoders that have no message yet, each once."""
    return list({id(each.decoder): each.decoder for each in hypotheses if each.decoder.message is None}.values())


@brief_kernel
def slope(values: np.ndarray) -> float:
    """Return the slope of the least-squares line through `values`."""
    count, moment = len(values), 0.0
    for n in range(count):
        moment += values[n] * (n - (count - 1) / 2)
    return 12 * moment / max(float(count) ** 3 - count, 1.0)


@kernel
def _shape(
    slots: np.ndarray,
    phase: np.ndarray,
    amplitude: np.ndarray,
    turn: float,
    start: float,
    drift: float,
    step: int,
    pulse: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Shape `slots` (antennas, n) into `lines` as a ChannelState says, with slot 0 peaking at column `start`.

    The CFO's `turn` per column is taken out of the slots and put back on the result, so that the pulse stays real.
    """
    count, reach, length = slots.shape[1], pulse.shape[1] // 2 - 1, (pulse.shape[1] + step - 1) // step
    angles, margin, columns = empty(count), RUN + length, lines.shape[1]
    for k in range(count):
        angles[k] = phase[k] - turn * (start + k * (step + drift))
    rotor, sent = phasors(angles), zeros((1, count + 2 * margin), np.complex64)
    taps, outputs = empty(length, np.float32), empty(RUN, np.complex64)
    for antenna in range(len(slots)):
        line = lines[antenna]
        for k in range(0, count, LANES):
            level = load_padded(amplitude, k) if len(amplitude) > 1 else simd.splat(amplitude[0])
            simd.store(sent, (0, margin + k), load_padded(slots, (antenna, k)) * load_padded(rotor, k) * level)
        for at in range(0, columns, RUN * step):
            # Within a run the clock counts as steady, and the pulse of slot k begins k * step after this place.
            place = start - reach + (at + RUN * step / 2 - start) / (step + drift) * drift
            whole = int(np.floor(place))
            shape = pulse[min(max(int((place - whole) * FRACTIONS + 0.5), 0), FRACTIONS)]
            for column in range(at, min(at + step, columns)):
                latest, offset = divmod(column - whole, step)
                for i in range(length):
                    tap = offset + (length - 1 - i) * step
                    taps[i] = shape[np.uint64(tap)] if tap < len(shape) else 0
                first = min(max(margin + latest - length + 1, 0), count + margin)  # beyond the burst all is silent
                rows.filter_run(sent, first, taps, outputs)
                for q in range(RUN if at + RUN * step <= columns else (columns - column + step - 1) // step):
                    line[np.uint64(column + q * step)] = outputs[q]
        rows.spin(line, 0.0, turn)
