"""The single-user receiver behind each beam: timing, carrier and name."""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..phy.compiled import brief_kernel, empty, kernel, zeros
from ..phy.constellations import constellation
from ..phy.pulses import PULSE_REACH
from ..receiving import carrier
from ..receiving.hypothesis import ChannelState, Hypothesis, slope
from ..receiving.soft_symbols import MappedSymbols
from ..receiving.spreading import Spreading
from ..receiving.timing import Timing, matched_filter, symbol_timing
from ..receiving.window import least_oversampling
from .settings import CELLS, MulticellLink
from .transmitter import cell_training

_SEARCH_ERROR = 10  # symbols by which the energy search may misplace a burst
_PLAUSIBLE = 10.0  # nats below the best guess at which another is still tried
_LEAST_MATCH = 0.4  # correlation with a training below which no guess is tried
SURE_MATCH = 0.7  # and above which a user counts as present
_GUESSES = 24  # most that are tried, of home users and again of others


class Guess(NamedTuple):
    """Whose burst a beam may hold, from which of its symbols, and what turns them upright."""

    cell: int
    user: int
    first: int
    rotation: complex


@dataclass(frozen=True, eq=False)
class Stream:
    """One beam's symbols, with some to spare on both sides of the burst."""

    timing: Timing  # of the first spare symbol
    symbols: np.ndarray  # unbiased, and right up to a rotation
    turning: np.ndarray  # the matched filter gave gain * exp(j turning) * symbols
    gain: float
    noise_var: float
    match: float  # correlation of the first guess with its training
    guesses: list[Guess]  # the likeliest first

    def repeats(self, other: "Stream") -> bool:
        """Say whether both hold the same user. Echoes and movement give a user several beams, and a training that
        is a symbol late can pass for another cell's."""
        count = min(len(self.symbols), len(other.symbols))
        ours, theirs = (each[1:count] * each[: count - 1].conj() for each in (self.symbols, other.symbols))
        shifts = sliding_window_view(np.pad(theirs, _SEARCH_ERROR), len(ours))
        return bool(np.abs(shifts @ ours.conj()).max() > 5 * np.linalg.norm(ours) * np.linalg.norm(theirs) / count**0.5)


class BeamReader:
    """Reads one beam of a Window whose burst began near the stream's sample `margin`. It keeps no state.

    With `opening`, it reads only so many symbols from the burst's start.
    """

    def __init__(self, link: MulticellLink, opening: int | None = None) -> None:
        self.link, self.alphabet = link, constellation(link.modulation)
        self.count, self.known = opening or link.burst_symbols, link.training_symbols
        self.spare = _SEARCH_ERROR + 2 * math.ceil(link.max_delay)  # symbols on each side
        self.margin = (self.spare + 1) * link.samples_per_symbol
        self.max_cfo = link.max_frequency_offset / link.symbol_rate  # cycles per symbol
        self._step = least_oversampling(link)
        self._cells = [link.cell, *(cell for cell in range(CELLS) if cell != link.cell)]
        self._templates = np.vstack([cell_training(link, cell) for cell in self._cells]).conj().T.astype(np.complex64)
        self._parts = np.ascontiguousarray([self._templates.real, self._templates.imag])
        self._heads = np.arange(2 * self.spare + 1)[:, None] + np.arange(self.known)  # where a training may lie
        self._rotations = self.alphabet.rotations

    def timing(self, samples: np.ndarray) -> Timing:
        """Return the timing, from the first spare symbol, that suits `samples` (rows, n) as a whole."""
        return symbol_timing(samples, self._step, self.link.rolloff, self._step, self.count + 2 * self.spare)

    def filtered(self, samples: np.ndarray, timing: Timing) -> np.ndarray:
        """Return the burst's symbols and the spare ones, (rows, count + 2 spare)."""
        link, count = self.link, self.count + 2 * self.spare
        return matched_filter(samples, self._step, link.rolloff, timing.start, count, timing.drift)

    def symbols(self, samples: np.ndarray) -> np.ndarray:
        """Filter at the timing that suits all users together. That of a large array is sought on a few antennas."""
        return self.filtered(samples, self.timing(samples[:: max(len(samples) // 4, 1)]))

    def likeness(self, symbols: np.ndarray) -> np.ndarray:
        """Return how well each row of `filtered` symbols opens like a home user, before any carrier is known."""
        matches = (
            symbols.take(self._heads, axis=1).reshape(-1, self.known) @ self._templates[:, : self.link.transmitters]
        )
        return np.abs(matches).reshape(len(symbols), -1).max(axis=1)

    def read(self, samples: np.ndarray) -> Stream:
        """Find the timing and carrier of a beam's `samples` (n,), and guess whose they are."""
        timing = self.timing(samples[None])
        raw = self.filtered(samples[None], timing)[0]
        first = int(_run_magnitudes(raw, self.count).argmax()) + self.known
        found = carrier.recover(raw[first : first + self.count - self.known], self.alphabet, self.max_cfo)
        gain = max(found.gain, 1e-20)
        symbols, turning = _extended(raw, found.symbols, found.phase, first, found.offset, gain)
        match, guesses = self._guess(symbols, found.noise_var)
        return Stream(timing, symbols, turning, gain, found.noise_var, match, guesses)

    def plausible(self, stream: Stream, home: bool) -> list[Guess]:
        """Return the guesses worth trying that name a home user, or those that do not."""
        return [guess for guess in stream.guesses if (guess.cell == self.link.cell) == home][:_GUESSES]

    def hypothesis(self, stream: Stream, guess: Guess) -> Hypothesis:
        """Return the user that the beam holds if the guess is right."""
        burst, timing, unread = (
            slice(guess.first, guess.first + self.count),
            stream.timing,
            self.link.burst_symbols - self.count,
        )
        decoder = MappedSymbols(self.link.frame(guess.user, guess.cell), self.alphabet, self.link.data_symbols)
        symbols, phase = stream.symbols[burst][self.known :] * guess.rotation, stream.turning[burst]
        noise_var: float | np.ndarray = stream.noise_var
        if unread:
            noise_var = np.r_[np.full(len(symbols), noise_var), np.full(unread, np.inf)]
            symbols, phase = (
                np.r_[symbols, np.zeros(unread)],
                np.r_[phase, phase[-1] + slope(phase) * np.arange(unread)],
            )
        decoder.observe_symbols(symbols, noise_var)
        start = timing.start + guess.first * (self._step + timing.drift) + PULSE_REACH * self._step
        state = ChannelState(start, phase - cmath.phase(guess.rotation), timing.drift)
        return Hypothesis(guess.user, state, user_spreading(self.link, guess.cell, guess.user), decoder)

    def _guess(self, symbols: np.ndarray, noise_var: float) -> tuple[float, list[Guess]]:
        """Weigh every start and name by the training, and by the energy where the data would be."""
        energy = _run_magnitudes(symbols[self.known :], self.count - self.known)
        agreement, turns = _agreements(symbols, self._parts, self._rotations, 2 * self.spare + 1)
        match, near = _plausible(symbols, agreement, energy, self.known, _PLAUSIBLE * max(noise_var, 0.25) / 2)
        guesses = []
        for _, *place in sorted(near.tolist()) if match >= _LEAST_MATCH else ():
            first, name = map(int, place)
            cell, user = divmod(name, self.link.transmitters)
            guesses.append(Guess(self._cells[cell], user, first, self._rotations.item(turns.item(first, name))))
        return match, guesses


@lru_cache(maxsize=64)
def user_spreading(link: MulticellLink, cell: int, user: int) -> Spreading:
    """Return how a user of a cell sends its training and its data."""
    return Spreading.plain(link.data_symbols).after(cell_training(link, cell)[[user]])


@kernel
def _run_magnitudes(symbols: np.ndarray, length: int) -> np.ndarray:
    """Return the summed magnitude of every run of `length` symbols."""
    total = zeros(len(symbols) + 1)
    for n in range(len(symbols)):
        total[n + 1] = total[n] + np.sqrt(symbols[n].real * symbols[n].real + symbols[n].imag * symbols[n].imag)
    runs = empty(len(total) - length)
    for n in range(len(runs)):
        runs[n] = total[n + length] - total[n]
    return runs


@kernel
def _extended(
    raw: np.ndarray, corrected: np.ndarray, phase: np.ndarray, first: int, offset: float, gain: float
) -> tuple[np.ndarray, np.ndarray]:
    """Carry the correction of the symbols from `first` on to all of `raw`. Return them and their phases."""
    symbols, turning = empty(len(raw), np.complex64), empty(len(raw))
    for n in range(len(raw)):
        inside = min(max(n - first, 0), len(phase) - 1)
        turning[n] = phase[inside] + 2 * np.pi * offset * (n - first - inside)
        symbols[n] = corrected[inside] if inside == n - first else raw[n] * np.exp(-1j * turning[n]) * (1 / gain)
    return symbols, turning


@kernel
def _agreements(
    symbols: np.ndarray, templates: np.ndarray, rotations: np.ndarray, starts: int
) -> tuple[np.ndarray, np.ndarray]:
    """Correlate with `templates` (2, length, names), real and imaginary parts, from each start. Return
    (starts, names): the real part under the best rotation, and which that is."""
    names = templates.shape[2]
    agreement, turns = zeros((starts, names), np.float32), zeros((starts, names), np.int32)
    for start in range(starts):
        real, imag = zeros(names, np.float32), zeros(names, np.float32)
        for n in range(templates.shape[1]):
            a, b = symbols[start + n].real, symbols[start + n].imag
            for name in range(names):
                real[name] += a * templates[0, n, name] - b * templates[1, n, name]
                imag[name] += a * templates[1, n, name] + b * templates[0, n, name]
        for turn in range(len(rotations)):
            a, b = np.float32(rotations[turn].real), np.float32(rotations[turn].imag)
            for name in range(names):
                value = a * real[name] - b * imag[name]
                turns[start, name] = turn if value > agreement[start, name] else turns[start, name]
                agreement[start, name] = max(value, agreement[start, name])
    return agreement, turns


@brief_kernel
def _plausible(
    symbols: np.ndarray, agreement: np.ndarray, energy: np.ndarray, known: int, reach: float
) -> tuple[float, np.ndarray]:
    """Return the best guess's correlation with its training, and (n, 3): how far below the best it scores, the start
    and the name of each guess within `reach` of that."""
    top, along, start = -1e30, 0.0, 0
    for first in range(len(agreement)):
        for name in range(agreement.shape[1]):
            if agreement[first, name] + energy[first] > top:
                top, along, start = agreement[first, name] + energy[first], agreement[first, name], first
    near, count, power = empty((agreement.size, 3)), 0, 0.0
    for first in range(len(agreement)):
        for name in range(agreement.shape[1]):
            if agreement[first, name] + energy[first] > top - reach:
                near[count, 0], near[count, 1], near[count, 2] = (
                    top - agreement[first, name] - energy[first],
                    first,
                    name,
                )
                count += 1
    for n in range(start, start + known):
        power += symbols[n].real ** 2 + symbols[n].imag ** 2
    return along / np.sqrt(power * known + 1e-30), near[:count]
