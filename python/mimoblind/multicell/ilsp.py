"""Iterative least squares with projection (ILSP): decide the symbols, fit the channel to them, and repeat.

After Talwar, Viberg and Paulraj, with a carrier offset for each user. Arrays may be real, for BPSK.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..phy.constellations import Constellation
from ..receiving import carrier
from .detection import detector_beams


class Decisions(NamedTuple):
    """Sliced symbols (users, time), and each user's offset in cycles per symbol."""

    symbols: np.ndarray
    offset: np.ndarray

    def ramps(self) -> np.ndarray:
        """Return the turning of each user's carrier, which broadcasts against `symbols`."""
        if not self.offset.any():
            return np.ones((len(self.offset), 1))
        return np.exp(2j * np.pi * np.outer(self.offset, np.arange(self.symbols.shape[1])))

    def waveforms(self) -> np.ndarray:
        """Return the symbols as the receiver hears them, but for the channel."""
        return self.symbols * self.ramps()

    def rows(self, which: np.ndarray | list[int]) -> "Decisions":
        return Decisions(self.symbols[which], self.offset[which])

    def joined(self, other: "Decisions") -> "Decisions":
        return Decisions(np.vstack([self.symbols, other.symbols]), np.concatenate([self.offset, other.offset]))


@dataclass(frozen=True)
class Slicer:
    """Decides symbols of one constellation, whose users are within `max_offset` cycles per symbol."""

    alphabet: Constellation
    max_offset: float

    @cached_property
    def circular(self) -> bool:
        return bool(abs(np.mean(self.alphabet.points**2)) < 0.5)

    def nearest(self, soft: np.ndarray) -> np.ndarray:
        """Return the nearest points; real ones for BPSK."""
        if self.alphabet.name == "bpsk":
            return np.copysign(1.0, soft.real)
        if self.alphabet.name == "qpsk":
            return np.copysign(0.5**0.5, np.ascontiguousarray(soft, dtype=complex).view(float)).view(complex)
        return self.alphabet.nearest(soft)

    def blind(self, soft: np.ndarray) -> Decisions:
        """Decide rows of unknown scale, phase and offset, each up to a rotation of the constellation."""
        if self.max_offset:
            found = [carrier.recover(row, self.alphabet, self.max_offset, track=False) for row in soft]
            offset = np.clip([row.offset for row in found], -self.max_offset, self.max_offset)
            return Decisions(self.nearest(np.array([row.symbols for row in found])), offset)
        if np.iscomplexobj(soft):
            order = self.alphabet.symmetry
            soft = soft / (np.sqrt(np.mean(np.abs(soft) ** 2, axis=1, keepdims=True)) + 1e-300)
            line = np.sum(soft**order, axis=1, keepdims=True) * np.sum(self.alphabet.points**order).conj()
            soft = soft * np.exp(-1j * np.angle(line) / order)
        return Decisions(self.nearest(soft), np.zeros(len(soft)))

    def retuned(self, soft: np.ndarray, decisions: Decisions) -> Decisions:
        """Correct the offsets by the phase slope of `soft`, from which the old ones are already removed."""
        count = soft.shape[1]
        if not self.max_offset or count < 3:
            return decisions
        time = np.arange(count) - (count - 1) / 2
        slope = (soft * decisions.symbols.conj()).imag @ time / (time @ time)
        offset = np.clip(decisions.offset + slope / (2 * np.pi), -self.max_offset, self.max_offset)
        return Decisions(decisions.symbols, offset)


def least_squares(received: np.ndarray, waveforms: np.ndarray) -> np.ndarray:
    """Return the least-squares channel (antennas, users); users with the same symbols share theirs."""
    gram = waveforms @ waveforms.conj().T
    load = 1e-11 * np.trace(gram).real + 1e-300
    return np.linalg.solve(gram + load * np.eye(len(gram)), waveforms @ received.conj().T).conj().T


def linear_ilsp(
    received: np.ndarray, channel: np.ndarray, slicer: Slicer, detector: str, noise_var: float, passes: int
) -> tuple[np.ndarray, Decisions, np.ndarray]:
    """The paper's second algorithm, from a first `channel`. Return the channel, decisions and unsliced symbols.

    With no passes it only detects. The first channel sets each user's rotation.
    """
    for done in range(passes + 1):
        soft = detector_beams(channel, detector, noise_var) @ received
        offset = slicer.blind(soft).offset if slicer.max_offset else np.zeros(len(soft))
        soft = soft * Decisions(soft, offset).ramps().conj()
        decisions = Decisions(slicer.nearest(soft), offset)
        if done < passes:
            channel = least_squares(received, decisions.waveforms())
    return channel, decisions, soft


def joint_ilsp(received: np.ndarray, decisions: Decisions, slicer: Slicer, passes: int = 8) -> Decisions:
    """Improve the decisions of every user heard. A column changes only if it then fits `received` better."""
    for _ in range(passes):
        ramps = decisions.ramps()
        waveforms = decisions.symbols * ramps
        channel = least_squares(received, waveforms)
        misfit = _column_energy(received - channel @ waveforms)
        beams = detector_beams(channel, "mmse", misfit.mean() / len(received))
        fresh = slicer.nearest(beams @ received * ramps.conj()) * ramps

        # Decide each user again with the others cancelled, both from the fresh decisions and from the old
        gram = channel.conj().T @ channel
        power = gram.diagonal().real[:, None] + 1e-300
        crosstalk, matched = gram / power - np.eye(len(gram)), channel.conj().T @ received / power
        trials, turns = np.stack([fresh, waveforms]), ramps.conj()
        for user in 2 * list(np.argsort(-power[:, 0])):
            trials[:, user] = slicer.nearest((matched[user] - crosstalk[user] @ trials) * turns[user]) * ramps[user]
        changed = False
        for trial in trials:
            energy = _column_energy(received - channel @ trial)
            better = energy < misfit * (1 - 1e-9)
            waveforms[:, better], misfit[better] = trial[:, better], energy[better]
            changed |= bool(better.any())

        before = decisions.offset
        decisions = Decisions(slicer.nearest(waveforms * turns), before)
        decisions = slicer.retuned(beams @ (received - channel @ waveforms) * turns + decisions.symbols, decisions)
        if not changed and np.abs(decisions.offset - before).max() * received.shape[1] < 1e-3:
            break
    return decisions


def _column_energy(values: np.ndarray) -> np.ndarray:
    return np.sum((values * values.conj()).real, axis=0)
