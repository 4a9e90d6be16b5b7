"""The samples around one burst, at the rate at which the channel is fitted and equalised."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..link import PulseLink
from ..phy.pulses import PULSE_REACH, root_raised_cosine
from ..phy.rows import decimated

FRACTIONS = 128  # tabulated delays of the pulse in one column
_FLAT_BAND = 0.38  # of the window's rate, either side of zero, that the decimation filter leaves as it is
_BLOCK_SYMBOLS, _MOST_BLOCKS = 16, 160  # a moving channel is measured once per block


@dataclass(frozen=True, eq=False)
class Window:
    """Columns come `oversampling` times per symbol. A symbol of unit power has the energy of its channel tap."""

    samples: np.ndarray  # (antennas, columns) complex64, at about unit power
    weights: np.ndarray  # (columns,) float32: 1 trusts a column and 0 erases it
    oversampling: int
    # (FRACTIONS + 1, 2 * reach + 2), of unit energy. Row f peaks at column reach + f / FRACTIONS.
    pulse: np.ndarray
    decimation: float = 1.0  # samples of the stream per column

    @classmethod
    def of_burst(
        cls, samples: np.ndarray, link: PulseLink, weights: np.ndarray | None = None, oversampling: int = 0
    ) -> "Window":
        """Decimate `samples` (antennas, n), complex64, and their `weights`, by default as far as the link's band
        allows. Column 0 is sample 0."""
        sps = link.samples_per_symbol
        oversampling = oversampling or least_oversampling(link)
        columns = decimate(samples, sps, oversampling)
        kept = np.ones(columns.shape[1], np.float32)
        if weights is not None:
            edges = np.arange(len(kept)) * sps // oversampling
            kept = np.minimum.reduceat(weights, edges).astype(np.float32)
        return cls(columns, kept, oversampling, _pulse_table(oversampling, link.rolloff), sps / oversampling)

    @classmethod
    def of_symbols(cls, received: np.ndarray) -> "Window":
        """Take (outputs, time) with one column per symbol. Any pulse is then part of the channel's taps."""
        impulse = np.tile(np.array([1, 0], dtype=np.float32), (FRACTIONS + 1, 1))
        samples = np.ascontiguousarray(received, dtype=np.complex64)
        return cls(samples, np.ones(samples.shape[1], dtype=np.float32), 1, impulse)

    @property
    def reach(self) -> int:
        """Columns of the pulse before its peak."""
        return self.pulse.shape[1] // 2 - 1

    def columns(self, first: int, stop: int) -> "Window":
        """Return the window of these columns alone."""
        samples = np.ascontiguousarray(self.samples[:, first:stop])
        return replace(self, samples=samples, weights=self.weights[first:stop])

    def blocks(self) -> tuple[int, int]:
        """Return how many blocks cover the window, and the columns in each."""
        columns, least = len(self.weights), _BLOCK_SYMBOLS * self.oversampling
        spacing = least * -(-columns // (least * _MOST_BLOCKS))
        return -(-columns // spacing), spacing

    def by_symbol(self, samples: np.ndarray) -> np.ndarray:
        """Rearrange (antennas, columns) as (antennas * oversampling, symbols), each antenna's phases together."""
        return by_symbol(samples, self.oversampling)


def least_oversampling(link: PulseLink) -> int:
    """Return the fewest columns per symbol that hold the link's band at any CFO."""
    edge = (1 + link.rolloff) / 2 + link.max_frequency_offset / link.symbol_rate
    return min(math.ceil(edge / _FLAT_BAND), link.samples_per_symbol)


def by_symbol(samples: np.ndarray, oversampling: int) -> np.ndarray:
    """Return (antennas * oversampling, symbols), with column k * oversampling + j of antenna m in its row j."""
    phases = samples.reshape(len(samples), -1, oversampling).swapaxes(1, 2)
    return np.ascontiguousarray(phases).reshape(len(samples) * oversampling, -1)


def decimate(samples: np.ndarray, samples_per_symbol: int, oversampling: int) -> np.ndarray:
    """Return the whole symbols of `samples` (antennas, n), complex64, at `oversampling` columns per symbol.

    The filter is flat across the signal and leaves white noise white, of the same power, so that a symbol keeps
    its energy.
    """
    symbols = samples.shape[1] // samples_per_symbol
    if oversampling == samples_per_symbol:
        return np.array(samples[:, : symbols * oversampling], dtype=np.complex64, order="C")
    taps = _decimation_taps(samples_per_symbol, oversampling)
    samples = np.ascontiguousarray(samples, dtype=np.complex64)
    return decimated(samples, taps, -(taps.shape[1] // 2), samples_per_symbol, symbols)


@lru_cache(maxsize=16)
def _pulse_table(oversampling: int, rolloff: float) -> np.ndarray:
    reach = PULSE_REACH * oversampling
    time = np.arange(-reach, reach + 2) - np.linspace(0, 1, FRACTIONS + 1)[:, None]
    return (root_raised_cosine(time / oversampling, rolloff) / math.sqrt(oversampling)).astype(np.float32)


@lru_cache(maxsize=16)
def _decimation_taps(samples_per_symbol: int, oversampling: int) -> np.ndarray:
    """Return (oversampling, length): a root-Nyquist filter for the output rate, centred on each phase."""
    step = samples_per_symbol / oversampling
    reach = 8 * math.ceil((PULSE_REACH + oversampling - 1) * step / 8)
    times = (np.arange(-reach, reach) - step * np.arange(oversampling)[:, None]) / step
    taps = root_raised_cosine(times, min(0.3, step - 1))
    return (taps / np.linalg.norm(taps, axis=1, keepdims=True)).astype(np.float32)
