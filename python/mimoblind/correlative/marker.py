"""Finding a frame's position and rotation in a separated user's symbols."""

import numpy as np

from .layout import Layout
from .source import Source

_TRUST = 0.95  # in the belief, so that one wrong symbol does not rule a place out


def needed_scores(layout: Layout) -> tuple[float, float]:
    """Return the score that finds a frame where one is expected, and the score that leaves no doubt of it.

    Scores are log-likelihood ratios against random symbols. A short marker cannot reach the usual ones.
    """
    perfect = len(layout.marker) * np.log(_TRUST * layout.marker_prior.shape[1] + 1 - _TRUST)
    return min(0.55 * perfect, 10.0), min(perfect - 0.5, 17.0)


def lock(source: Source, layout: Layout, expected: int, reach: int) -> float:
    """Look for the marker of a frame that starts within `reach` of symbol `expected`, then anywhere.

    If it is there, cut `source` down to the frame, turn it upright, and return the score. Otherwise return 0.
    """
    lead = source.model.lag + layout.marker_start  # the belief's symbols begin a lag early
    places = len(source.belief.probabilities) - len(layout.marker) + 1
    near = np.arange(max(lead + expected - reach, 0), min(lead + expected + reach + 1, places))
    for starts, needed in zip((near, np.arange(places)), needed_scores(layout), strict=True):
        score, start, turn = _best_match(source, layout.marker, starts)
        if score >= needed:
            source.crop(start - lead, layout.symbols + source.model.lag, turn)
            source.terminated, source.log_prior = True, layout.marker_prior
            source.infer()
            return score
    return 0.0


def _best_match(source: Source, marker: np.ndarray, starts: np.ndarray) -> tuple[float, int, float]:
    points = source.model.alphabet.points
    turns = 2 * np.pi * np.arange(len(points)) / len(points)
    labels = np.abs(np.exp(1j * turns)[:, None, None] * marker[:, None] - points).argmin(axis=2)  # (turns, marker)
    stretch = source.belief.probabilities[starts[0] : starts[-1] + len(marker)]
    evidence = np.log(_TRUST * len(points) * stretch + (1 - _TRUST)).ravel()
    rows = np.arange(len(starts))[:, None, None] + np.arange(len(marker))
    scores = evidence[rows * len(points) + labels].sum(axis=2)
    place, turn = np.unravel_index(scores.argmax(), scores.shape)
    return float(scores[place, turn]), int(starts[place]), float(turns[turn])
