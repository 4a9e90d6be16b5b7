"""A Canceller on endless streams, which it learns afresh from time to time and follows in between."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .canceller import MAX_ANTENNAS, Canceller, whole_number
from .follower import DriftFollower
from .regression import energy

MAX_TRAINING = 1 << 21
_WORSE = 2.0  # times the residual power in training, at which a fit is repeated early
_MOST_EARLY_FITS = 3  # in a row; then one in every _EARLY_FIT_BLOCKS, which bounds the work
_EARLY_FIT_BLOCKS = 10
_PIECE = 1 << 16


class Measurement(NamedTuple):
    """How well one block of samples was cancelled. Powers are means over the antennas, and leave out DC."""

    sample: int  # where the block began
    count: int  # type: ignore[assignment]  # samples measured
    received_power: float
    residual_power: float
    delay: int
    trained: bool  # whether the canceller learnt from this very block

    @property
    def cancellation_db(self) -> float:
        return decibels(self.received_power) - decibels(self.residual_power)


def decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-300))


class CancellerStream:
    """Takes what was sent and what was received in pieces of any size, and returns the residual.

    It works in blocks of `training` samples. It learns from the first in which the node sends, again after
    every `interval` samples, and sooner if the residual doubles. In every block it also removes what has
    drifted since the fit. An `interval` of 0 keeps the first fit as it is, and follows nothing.

    The residual is aligned with the input and as long, but comes up to `latency` samples later, and `flush`
    returns the rest. `on_block` is called with each block's Measurement. NaN and infinity count as zero.
    """

    def __init__(
        self,
        canceller: Canceller | None = None,
        transmit_antennas: int = 1,
        receive_antennas: int = 1,
        training: int = 18_000,
        interval: int = 1_000_000,
        on_block: Callable[[Measurement], None] | None = None,
    ) -> None:
        self.canceller = copy.copy(canceller or Canceller())
        self._transmit_antennas = whole_number("transmit_antennas", transmit_antennas, 1, MAX_ANTENNAS)
        self._receive_antennas = whole_number("receive_antennas", receive_antennas, 1, MAX_ANTENNAS)
        self._fewest = self.canceller.fewest_samples(self._transmit_antennas)
        self.training = whole_number("training", training, 2 * self._fewest, MAX_TRAINING)
        self.interval = whole_number("interval", interval, 0, 1 << 62)
        self._context = min(self.canceller.max_delay, self.training // 2) + self.canceller.reach
        self.latency = self.training + self._context
        self.fits = 0
        self._on_block = on_block
        self._follower: DriftFollower | None = None
        self._pieces: list[np.ndarray] = [
            np.empty((self._transmit_antennas + self._receive_antennas, 0), dtype=complex)
        ]
        self._held = 0  # samples in those pieces
        self._done = 0  # of which these have been returned
        self._position = 0  # of the next sample to return
        self._last_fit, self._fitted_power, self._early_fits = 0, 0.0, float(_MOST_EARLY_FITS)

    @staticmethod
    def prepare() -> None:
        """Run every compiled loop once, on an echo that drifts."""
        time = np.arange(2000)
        sent = np.exp(1j * time**2)
        rehearsal = CancellerStream(Canceller(taps=8, nonlinear_taps=1), training=len(time))
        rehearsal.process(sent, sent * (1 + time / len(time)))
        rehearsal.flush()

    def process(self, sent: ArrayLike, received: ArrayLike) -> np.ndarray:
        """Take the next samples (antennas, n) of both, and return the residual (receive antennas, any length)."""
        ours, heard = np.atleast_2d(sent), np.atleast_2d(received)
        if ours.ndim != 2 or (len(ours), heard.shape) != (
            self._transmit_antennas,
            (self._receive_antennas, ours.shape[1]),
        ):
            raise InputError(
                f"sent has shape {ours.shape} and received {heard.shape}. "
                f"Give ({self._transmit_antennas}, n) and ({self._receive_antennas}, n)."
            )
        residuals = [np.empty((self._receive_antennas, 0), dtype=complex)]
        for first in range(0, ours.shape[1], _PIECE):
            piece = np.vstack([ours[:, first : first + _PIECE], heard[:, first : first + _PIECE]]).astype(complex)
            piece[~np.isfinite(piece)] = 0
            self._pieces.append(piece)
            self._held += piece.shape[1]
            while self._held - self._done >= self.latency:
                residuals.append(self._next_block())
        return np.hstack(residuals)

    def flush(self) -> np.ndarray:
        """Return the rest of the residual. Samples that follow count as a new stream, and the fit is kept."""
        residuals = [np.empty((self._receive_antennas, 0), dtype=complex)]
        while self._done < self._held:
            residuals.append(self._next_block())
        self._pieces, self._held, self._done = [self._pieces[0][:, :0]], 0, 0
        return np.hstack(residuals)

    def _next_block(self) -> np.ndarray:
        held = np.hstack(self._pieces) if len(self._pieces) > 1 else self._pieces[0]
        sent, received = held[: self._transmit_antennas], held[self._transmit_antennas :]
        span = range(self._done, min(self._done + self.training, self._held))
        training = slice(max(span.stop - self.training, 0), span.stop)  # a short last block borrows from the one before
        can_learn = training.stop - training.start >= 2 * self._fewest and sent[:, span.start : span.stop].any()
        due = not self.fits or 0 < self.interval <= self._position - self._last_fit

        self._early_fits = min(self._early_fits + 1 / _EARLY_FIT_BLOCKS, _MOST_EARLY_FITS)
        if not (can_learn and due):
            residual, _ = self._cancel(sent, received, span)
            measurement = self._measure(received, span, residual, trained=False)
            if self.interval and self._early_fits >= 1 and measurement.residual_power > _WORSE * self._fitted_power:
                self._early_fits -= 1 if can_learn else 0
                due = True
        if can_learn and due:
            residual = self._learn(sent, received, training)[:, -len(span) :]
            measurement = self._measure(received, span, residual, trained=True)
            self._last_fit, self._fitted_power = self._position, measurement.residual_power
        if self._on_block is not None and measurement.count:
            self._on_block(measurement)

        spent = max(span.stop - self.latency, 0)
        self._pieces, self._held, self._done = [held[:, spent:]], self._held - spent, span.stop - spent
        self._position += len(span)
        return residual

    def _learn(self, sent: np.ndarray, received: np.ndarray, training: slice) -> np.ndarray:
        """Fit the canceller to these columns, and return their residual."""
        ours, heard, span = sent[:, training], received[:, training], range(training.start, training.stop)
        self.canceller.fit(ours, heard)
        self.fits += 1
        self._follower = DriftFollower(self.canceller, ours, heard) if self.interval else None
        residual, drifts = self._cancel(sent, received, span)
        if self._follower is None or not drifts:
            return residual
        self.canceller.fit(ours, self._follower.steady_training())
        return self._cancel(sent, received, span)[0]

    def _cancel(self, sent: np.ndarray, received: np.ndarray, span: range) -> tuple[np.ndarray, bool]:
        """Return the residual of these columns, and whether drift was taken from it."""
        heard = received[:, span.start : span.stop]
        if not self.fits:
            return heard.copy(), False
        predicted = self.canceller.predict_span(sent, span)
        residual = heard - predicted
        drift = None if self._follower is None else self._follower.drift(sent, span, predicted, residual)
        return (residual, False) if drift is None else (residual - drift, True)

    def _measure(self, received: np.ndarray, span: range, residual: np.ndarray, trained: bool) -> Measurement:
        # At the stream's two ends the echo depends on samples that were not given, so those are not measured.
        heard, known = received[:, span.start : span.stop], self.canceller.known_columns(received.shape[1], span)
        count = heard[:, known].shape[1]
        before, after = (_power_about_mean(rows[:, known]) if count else 0.0 for rows in (heard, residual))
        return Measurement(self._position, count, before, after, self.canceller.delay, trained)


def _power_about_mean(rows: np.ndarray) -> float:
    return energy(rows - rows.mean(axis=1, keepdims=True)) / rows.size
