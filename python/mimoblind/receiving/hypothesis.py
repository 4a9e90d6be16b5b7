"""What a scheme's first estimate hands to the shared path: one transmitter, as it is heard in a Window."""

from dataclasses import dataclass, field

import numpy as np

from ..phy.arrays import phasor
from ..phy.compiled import kernel
from .soft_symbols import SoftSymbols
from .spreading import Spreading
from .window import FRACTIONS, Window


@dataclass(eq=False)
class ChannelState:
    """From one oscillator's antennas to the receiver's.

    Slot k, times amplitude[k] exp(j phase[k]), becomes a pulse that peaks at column
    start + k * (oversampling + drift). Tap i adds that pulse lags[i] columns later.
    """

    start: float
    phase: np.ndarray  # (slots,) radians, unwrapped; the CFO is in it
    drift: float = 0.0  # columns gained per slot by the transmitter's clock error
    lags: range = range(1)
    taps: np.ndarray | None = None  # (receive antennas, transmit antennas, lags) complex64, once fitted
    amplitude: np.ndarray = field(default_factory=lambda: np.ones(1, dtype=np.float32))  # (slots,) or (1,)
    moving: bool = True  # or else the carrier is known to be still, and is not tracked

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

    def pulse(self, window: Window) -> np.ndarray:
        """Return the window's pulse table, turned by the CFO within the pulse."""
        turn = 2 * np.pi * self.cfo / window.oversampling * bool(window.reach)
        across = np.exp(1j * turn * (np.arange(window.pulse.shape[1]) - window.reach)).astype(np.complex64)
        return window.pulse * across * phasor(-turn / FRACTIONS * np.arange(FRACTIONS + 1))[:, None]


@dataclass(eq=False)
class Hypothesis:
    """Transmitters that send the same packet share their `decoder`."""

    transmitter: int
    state: ChannelState
    spreading: Spreading
    decoder: SoftSymbols

    def waveforms(self, window: Window) -> np.ndarray:
        """Return (transmit antennas * lags, columns): what is believed to have been sent, at each tap's delay."""
        state = self.state
        slots = self.spreading.spread(self.decoder.symbols) * state.rotor()
        peaks = state.peaks(window) + (state.lags.start - window.reach)
        return _delayed_waveforms(slots, peaks, state.pulse(window), len(state.lags), window.samples.shape[1])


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
