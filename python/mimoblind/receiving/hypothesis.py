"""What a scheme's first estimate hands to the shared path: one transmitter, as it is heard in a Window."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..phy.arrays import phasor
from ..phy.compiled import kernel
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
        return phasor(self.phase) * self.amplitude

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

    def pulse(self, window: Window) -> np.ndarray:
        """Return the window's pulse table, turned by the CFO within the pulse."""
        turn = self.turn(window)
        across = np.exp(1j * turn * (np.arange(window.pulse.shape[1]) - window.reach)).astype(np.complex64)
        return window.pulse * across * phasor(-turn / FRACTIONS * np.arange(FRACTIONS + 1))[:, None]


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
        slots = self.spreading.spread(self.decoder.symbols) * state.rotor()
        peaks = state.peaks(window) + (lags.start - window.reach)
        return _delayed_waveforms(slots, peaks, state.pulse(window), len(lags), columns or len(window.weights))

    def signal(self, window: Window, taps: np.ndarray | None = None) -> np.ndarray:
        """Return what the antennas are expected to hear, (antennas, columns); or beams, given their `flat_taps`."""
        state = self.state
        assert state.taps is not None
        taps, knots = state.flat_taps() if taps is None else taps, state.taps.shape[3]
        if knots == 1:
            return taps @ self.waveforms(window)
        waveforms = self.waveforms(window, columns=(knots - 1) * state.knot_spacing)
        signal = through_moving_taps(taps.reshape(len(taps), -1, knots), waveforms)
        return np.ascontiguousarray(signal[:, : len(window.weights)])


def pending_decoders(hypotheses: Iterable[Hypothesis]) -> list[SoftSymbols]:
    """Return the decoders that have no message yet, each once."""
    return list({id(each.decoder): each.decoder for each in hypotheses if each.decoder.message is None}.values())


def in_blocks(rows: np.ndarray, blocks: int) -> np.ndarray:
    """View (rows, columns) as (blocks, rows, columns of a block)."""
    return rows.reshape(len(rows), blocks, -1).swapaxes(0, 1)


def through_moving_taps(taps: np.ndarray, waveforms: np.ndarray) -> np.ndarray:
    """Return (antennas, columns) from taps (antennas, rows, knots) and waveforms (rows, columns) that end at the last
    knot."""
    antennas, blocks = len(taps), taps.shape[2] - 1
    by_knot = np.ascontiguousarray(taps.transpose(2, 0, 1))
    both = np.concatenate([by_knot[:-1], np.diff(by_knot, axis=0)], axis=1) @ in_blocks(waveforms, blocks)
    ramp = (np.arange(both.shape[2], dtype=np.float32) + 0.5) / both.shape[2]
    return (both[:, :antennas] + ramp * both[:, antennas:]).swapaxes(0, 1).reshape(antennas, -1)


@kernel
def slope(values: np.ndarray) -> float:
    """Return the slope of the least-squares line through `values`."""
    count, moment = len(values), 0.0
    for n in range(count):
        moment += values[n] * (n - (count - 1) / 2)
    return 12 * moment / max(float(count) ** 3 - count, 1.0)


@kernel
def _delayed_waveforms(slots: np.ndarray, starts: np.ndarray, pulse: np.ndarray, lags: int, columns: int) -> np.ndarray:
    """Shape `slots` (antennas, n) with pulses that begin at the fractional columns `starts`, and copy each lag."""
    span, waveforms = pulse.shape[1], np.empty((len(slots) * lags, columns), np.complex64)
    lead = span + lags
    for antenna in range(len(slots)):
        line = np.zeros(lead + columns + span, np.complex64)
        for k in range(slots.shape[1]):
            whole = np.floor(starts[k])
            at, value = int(whole) + lead, slots[antenna, k]
            if 0 <= at <= lead + columns:
                taps, target = pulse[np.uint64((starts[k] - whole) * FRACTIONS + 0.5)], line[at:]
                for j in range(span):
                    target[j] += value * taps[j]
        for lag in range(lags):
            source, target = line[lead - lag :], waveforms[antenna * lags + lag]
            for n in range(columns):
                target[n] = source[n]
    return waveforms
