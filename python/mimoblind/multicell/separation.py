"""Blind separation of every user heard, of any cell, up to their order and a rotation of each."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import ica
from .ilsp import Decisions, Slicer, joint_ilsp, least_squares
from .subspace import MAX_USERS, signal_subspace

_ROUNDS = 5
_STARTS = 60  # random ones in a round
_SEARCH_SYMBOLS = 2000  # beams are sought on no more than these
_SPARE_DIMENSIONS = 4  # kept beyond the users heard, to show what a fit leaves out
_NEW = 0.25  # least share of a candidate that must lie outside the users already picked


@dataclass(frozen=True, eq=False)
class SeparatedUsers:
    """received = channel @ decisions.waveforms() + a residual of power `noise_var`."""

    decisions: Decisions
    channel: np.ndarray  # (antennas, users heard)
    noise_var: float
    explained: bool  # the residual looks like white noise


class BlindSeparator:
    """The default estimator, of `estimate` and of the link, for `least` users or more in `received` (antennas, time).

    `first_beams` is ICA alone. `rounds` goes on from there, each time gathering candidate users, picking a set,
    improving it jointly by ILSP, and adding users while that pays. A link stops at good CRCs.
    """

    def __init__(self, received: np.ndarray, slicer: Slicer, least: int, noise_var: float | None) -> None:
        self._received, self._slicer, self._noise_var, self._least = received, slicer, noise_var, least
        # BPSK without offsets is real, so I and Q count as antennas of their own.
        real = slicer.alphabet.name == "bpsk" and not slicer.max_offset
        self._observed = observed = np.sqrt(2) * np.vstack([received.real, received.imag]) if real else received
        self._space = space = signal_subspace(observed, noise_var)
        self.noise_var, size = space.noise_var, len(space.powers)
        # With no dimension to spare, those that passed for noise may be users.
        crowded = noise_var is None and space.heard >= size - 1
        self._users = max(size if crowded else space.heard, least)
        self._most = min(max(self._users + _SPARE_DIMENSIONS, 2 * size * crowded), MAX_USERS, observed.shape[1] // 3)
        self._whitener = space.whitener(min(self._users, size)).astype(observed.dtype)
        self._white = self._whitener @ observed
        # Some dimensions hold only noise, and all the others are searched.
        self.has_spare_dimensions = self._users < len(observed)
        if not real and (images := ica.images(self._white, space.powers[: len(self._white)])).any():
            self._whitener, self._white = self._whitener[~images], self._white[~images]
            self._users, self.has_spare_dimensions = max(self._users - int(images.sum()), least), False

    def first_beams(self) -> np.ndarray:
        """Return beams (n, antennas) whose outputs are as independent as they can be."""
        return self._independent @ self._whitener

    def rounds(self, hints: np.ndarray | None = None) -> Iterator[SeparatedUsers]:
        """Yield ever better separations, until one leaves only noise.

        `hints` (n, time) are rough, unsliced guesses of some users, which compete with the blind ones.
        """
        starts = self._independent
        if hints is not None:
            starts = np.vstack([starts, (hints if np.iscomplexobj(starts) else hints.real) @ self._white.conj().T])
        best, least_cost = self._polished(self._white, starts), np.inf
        for _ in range(_ROUNDS):
            decisions, cost = self._grown(self._picked(best.joined(self._candidates(self._white, _STARTS))))
            if cost < least_cost:
                best, least_cost = decisions, cost
                yield (found := self._concluded(best))
                if found.explained:
                    return

    @cached_property
    def _independent(self) -> np.ndarray:
        return ica.joint_beams(self._white[:, :_SEARCH_SYMBOLS], self._slicer.circular)

    @cached_property
    def _reduced(self) -> np.ndarray:
        return self._space.basis[:, : self._users + _SPARE_DIMENSIONS].conj().T @ self._observed

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def _concluded(self, decisions: Decisions) -> SeparatedUsers:
        received, waveforms = self._received, decisions.waveforms()
        channel = least_squares(received, waveforms)
        freedom = len(received) * max(received.shape[1] - len(waveforms), 1)
        residual = float(np.linalg.norm(received - channel @ waveforms) ** 2 / freedom)
        return SeparatedUsers(decisions, channel, residual, self._explained(decisions))

    def _candidates(self, white: np.ndarray, count: int) -> Decisions:
        starts = ica.random_starts(self._random, count, white)
        found = ica.single_beams(white[:, :_SEARCH_SYMBOLS], starts, self._slicer.circular)
        return self._polished(white, found[ica.distinct(found, 0.98)])

    def _polished(self, white: np.ndarray, starts: np.ndarray) -> Decisions:
        """Slice each beam's output and aim the beam at the result, a few times."""
        decisions = self._slicer.blind(starts @ white)
        for _ in range(2 if self._slicer.max_offset else 4):
            decisions = self._slicer.blind(decisions.waveforms() @ white.conj().T @ white)
        return decisions

    def _picked(self, pool: Decisions) -> Decisions:
        """Return the candidates that the signal subspace holds best, without repeats."""
        fits = ica.unit_rows(pool.waveforms()) @ self._white.conj().T
        rest, quality = ica.unit_rows(fits), np.linalg.norm(fits, axis=1)
        picked: list[int] = []
        while len(picked) < len(self._white):
            fresh = np.linalg.norm(rest, axis=1) ** 2 > _NEW
            if picked and not fresh.any():
                break
            picked.append(int(np.argmax(quality * fresh)))
            direction = ica.unit_rows(rest[picked[-1:]])
            rest = rest - rest @ direction.conj().T @ direction
        return pool.rows(picked)

    def _grown(self, decisions: Decisions) -> tuple[Decisions, float]:
        """Add users from the residual, up to those heard and then while the description gets shorter."""
        decisions = joint_ilsp(self._reduced, decisions, self._slicer)
        while len(decisions.offset) < self._users:
            decisions = self._with_another(decisions)
        decisions = self._pruned(decisions)
        cost = self._cost(decisions)
        while len(decisions.offset) < self._most and not self._explained(decisions):
            more = self._with_another(decisions)
            if (shorter := self._cost(more)) >= cost:
                break
            decisions, cost = more, shorter
        return decisions, cost

    def _pruned(self, decisions: Decisions) -> Decisions:
        """Drop rows that explain nothing the others do not, such as a second copy of a user."""
        while len(decisions.offset) > self._least:
            waveforms = decisions.waveforms()
            channel = least_squares(self._reduced, waveforms)
            spread = np.linalg.inv(waveforms @ waveforms.conj().T + 1e-9 * np.eye(len(waveforms))).diagonal().real
            worth = np.linalg.norm(channel, axis=0) ** 2 / spread  # what the residual would gain without each
            if worth.min() > 1e-9 * np.linalg.norm(self._reduced) ** 2:
                break
            decisions = decisions.rows(np.delete(np.arange(len(worth)), worth.argmin()))
        return decisions

    def _with_another(self, decisions: Decisions) -> Decisions:
        residual = _residual(self._reduced, decisions)
        space = signal_subspace(residual)
        white = space.whitener(min(max(space.heard, 1), 3)) @ residual
        pool = self._polished(white, np.eye(len(white)))
        if len(white) > 1:
            pool = pool.joined(self._candidates(white, 8))
        gain = np.linalg.norm(ica.unit_rows(pool.waveforms()) @ residual.conj().T, axis=1)
        return joint_ilsp(self._reduced, decisions.joined(pool.rows([int(gain.argmax())])), self._slicer)

    def _cost(self, decisions: Decisions) -> float:
        """Return the nats per column that describe the symbols and the residual."""
        energy = np.linalg.norm(_residual(self._reduced, decisions)) ** 2 + 1e-14 * np.linalg.norm(self._reduced) ** 2
        dimensions = len(self._reduced) / (1 if np.iscomplexobj(self._reduced) else 2)
        return dimensions * np.log(energy + 1e-300) + len(decisions.offset) * np.log(len(self._slicer.alphabet.points))

    def _explained(self, decisions: Decisions) -> bool:
        residual = _residual(self._observed, decisions)
        exact = np.linalg.norm(residual) <= 1e-6 * np.linalg.norm(self._observed)
        return bool(exact or not signal_subspace(residual, self._noise_var).heard)


def _residual(observed: np.ndarray, decisions: Decisions) -> np.ndarray:
    waveforms = decisions.waveforms()
    return observed - least_squares(observed, waveforms) @ waveforms
