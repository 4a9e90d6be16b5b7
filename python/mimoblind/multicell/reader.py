"""The single-user receiver behind each beam: timing, carrier, name and frame."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..channel.hardware import phasor
from ..phy import carrier, pulses
from ..phy.constellations import constellation
from ..phy.interpolation import interpolate
from ..phy.timing import Timing, matched_filter, symbol_timing
from .settings import CELLS, MulticellLink
from .transmitter import burst_symbols, cell_training

_SEARCH_ERROR = 10  # symbols by which the energy search may misplace a burst
_PLAUSIBLE = 10.0  # nats below the best guess at which another is still tried
_LEAST_MATCH = 0.4  # correlation with a training below which no guess is tried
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
    offset: float  # cycles a symbol
    noise_var: float
    match: float  # correlation of the first guess with its training
    guesses: list[Guess]  # the likeliest first


class Frame(NamedTuple):
    """A guess whose CRC held."""

    guess: Guess
    payload: bytes
    sequence: int


class Reader:
    """Reads one beam of a find whose burst begins near sample `margin`. It keeps no state."""

    def __init__(self, link: MulticellLink) -> None:
        self.link, self.alphabet = link, constellation(link.modulation)
        self.count, self.known = link.burst_symbols, link.training_symbols
        self.spare = _SEARCH_ERROR + 2 * math.ceil(link.max_delay)  # symbols on each side
        self.margin = (self.spare + 1) * link.samples_per_symbol
        self._cells = [link.cell, *(cell for cell in range(CELLS) if cell != link.cell)]
        self._templates = np.vstack([cell_training(link, cell) for cell in self._cells]).conj().T.astype(np.complex64)
        self._rotations = carrier.rotations(self.alphabet)

    def timing(self, samples: np.ndarray) -> Timing:
        """Return the timing, from the first spare symbol, that suits `samples` (rows, n) as a whole."""
        sps = self.link.samples_per_symbol
        return symbol_timing(samples, sps, self.link.rolloff, sps, self.count + 2 * self.spare)

    def filtered(self, samples: np.ndarray, timing: Timing) -> np.ndarray:
        """Return the burst's symbols and the spare ones, (rows, count + 2 spare)."""
        link, count = self.link, self.count + 2 * self.spare
        return matched_filter(samples, link.samples_per_symbol, link.rolloff, timing.start, count, timing.drift)

    def read(self, samples: np.ndarray) -> Stream:
        """Find the timing and carrier of a beam's `samples` (n,), and guess whose they are."""
        timing = self.timing(samples[None])
        raw = self.filtered(samples[None], timing)[0]
        first = int(self._run_sums(np.abs(raw), self.count).argmax()) + self.known
        data = slice(first, first + self.count - self.known)
        found = carrier.recover(raw[data], self.alphabet, self.link.max_frequency_offset / self.link.symbol_rate)
        turning = 2 * np.pi * found.offset * np.arange(len(raw))
        turning[: data.start] += found.phase[0] - turning[data.start]
        turning[data.stop :] += found.phase[-1] - turning[data.stop - 1]
        turning[data] = found.phase
        gain = max(found.gain, 1e-20)
        symbols = raw * phasor(-turning) / np.float32(gain)
        match, guesses = self._guess(symbols, found.noise_var)
        return Stream(timing, symbols, turning, gain, found.offset, found.noise_var, match, guesses)

    def decode(self, stream: Stream, home: bool) -> Frame | None:
        """Try the guesses that name a home user, or those that do not."""
        for guess in [guess for guess in stream.guesses if (guess.cell == self.link.cell) == home][:_GUESSES]:
            llrs = self.alphabet.llrs(self.data(stream, guess), stream.noise_var)
            found = self.link.frame(guess.user, guess.cell).decode(llrs)
            if found is not None:
                return Frame(guess, *found)
        return None

    def data(self, stream: Stream, guess: Guess) -> np.ndarray:
        """Return the data symbols, upright if the guess is right."""
        return stream.symbols[guess.first + self.known : guess.first + self.count] * guess.rotation

    def start(self, stream: Stream, guess: Guess) -> float:
        """Return the sample of the find at which the burst began."""
        return stream.timing.start + guess.first * (self.link.samples_per_symbol + stream.timing.drift)

    def remake(self, stream: Stream, frame: Frame, length: int) -> np.ndarray:
        """Return the `length` samples that a decoded user put into the find, but for its channel."""
        link, guess, sps = self.link, frame.guess, self.link.samples_per_symbol
        symbols = burst_symbols(link, guess.user, frame.payload, frame.sequence, guess.cell)
        # The symbol, counted from the burst's first, that peaks at each sample
        place = (np.arange(length) - self.start(stream, guess) - pulses.PULSE_REACH * sps) / (sps + stream.timing.drift)
        shaped = interpolate(pulses.shape(symbols[None], sps, link.rolloff)[0], (place + pulses.PULSE_REACH) * sps)
        return shaped * phasor(np.interp(place + guess.first, np.arange(len(stream.turning)), stream.turning))

    def _guess(self, symbols: np.ndarray, noise_var: float) -> tuple[float, list[Guess]]:
        """Weigh every start and name by the training, and by the energy where the data would be."""
        starts = 2 * self.spare + 1
        heads = sliding_window_view(symbols, self.known)[:starts]
        correlation = np.ascontiguousarray(heads) @ self._templates
        turns = np.rint(np.angle(correlation) * (-len(self._rotations) / (2 * np.pi))).astype(int)
        rotation = self._rotations[turns % len(self._rotations)]
        agreement = (correlation * rotation).real
        energy = self._run_sums(np.abs(symbols[self.known :]), self.count - self.known)
        score = 2 * (agreement + energy[:, None]).ravel() / max(noise_var, 0.25)
        best = int(score.argmax())
        match = agreement.flat[best] / (np.linalg.norm(heads[best // agreement.shape[1]]) * self.known**0.5 + 1e-30)
        if match < _LEAST_MATCH:
            return float(match), []
        near = np.flatnonzero(score > score[best] - _PLAUSIBLE)
        guesses = []
        for index in near[np.argsort(-np.round(score[near], 2), kind="stable")].tolist():
            first, name = divmod(index, agreement.shape[1])
            cell, user = divmod(name, self.link.transmitters)
            guesses.append(Guess(self._cells[cell], user, first, complex(rotation[first, name])))
        return float(match), guesses

    @staticmethod
    def _run_sums(values: np.ndarray, length: int) -> np.ndarray:
        total = np.concatenate([[0], np.cumsum(values, dtype=float)])
        return total[length:] - total[:-length]
