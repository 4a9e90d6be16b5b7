"""Finding a frame's position and rotation in a separated user's symbols."""

import cmath
import math

import numpy as np

from ..phy.compiled import brief_kernel, zeros
from .layout import UserLayout
from .user_signal import UserSignal

_TRUST = 0.95  # in the belief, so that one wrong symbol does not rule a place out
_PARITY_SCORE = 5.0  # standard deviations of what other bits give
_EDGE_ERROR = 6  # symbols by which a user's power may misplace its frame


def lock(user: UserSignal, layout: UserLayout, expected: int, reach: int) -> bool:
    """Look for the marker of a frame that starts within `reach` of symbol `expected`, then anywhere.

    If it is there, cut `user` down to the frame and turn it upright.
    """
    lag, probabilities = user.model.lag, user.decoder.probabilities
    lead = lag + layout.marker_start  # the white symbols begin a lag early
    places = len(probabilities) - len(layout.marker) + 1
    near = range(max(lead + expected - reach, 0), min(lead + expected + reach + 1, places))
    plausible, evident = _needed_scores(layout)
    for starts, needed in ((near, plausible), (range(places), evident)):
        score, start, turn = _best_match(user, layout.marker_labels, starts)
        if score >= needed:
            user.crop(start - lead, layout.symbols + lag, turn, layout)
            user.is_evident = score >= evident
            return True
    return _lock_without_marker(user, layout)


def _needed_scores(layout: UserLayout) -> tuple[float, float]:
    """Return the score that finds a frame where one is expected, and the score that leaves no doubt of it.

    Scores are log-likelihood ratios against random symbols. A short marker cannot reach the usual ones.
    """
    perfect = len(layout.marker) * math.log(_TRUST * layout.marker_prior.shape[1] + 1 - _TRUST)
    return min(0.55 * perfect, 10.0), min(perfect - 0.5, 17.0)


def _best_match(user: UserSignal, labels: np.ndarray, starts: range) -> tuple[float, int, float]:
    points, rotations = user.model.alphabet.points, user.model.alphabet.rotations
    stretch = user.decoder.probabilities[starts[0] : starts[-1] + labels.shape[1]]
    evidence = np.log(_TRUST * len(points) * stretch + (1 - _TRUST)).ravel()
    scores = _summed(evidence, labels, len(points), len(starts))
    place, turn = divmod(int(scores.argmax()), len(labels))
    return float(scores[place, turn]), starts[place], cmath.phase(rotations[turn])


@brief_kernel
def _summed(evidence: np.ndarray, labels: np.ndarray, points: int, starts: int) -> np.ndarray:
    """Return (starts, turns): the `evidence` (symbols * points,) for each turn's `labels` (turns, marker)."""
    scores = zeros((starts, len(labels)))
    for start in range(starts):
        for turn in range(len(labels)):
            for n in range(labels.shape[1]):
                scores[start, turn] += evidence[np.uint64((start + n) * points + labels[turn, n])]
    return scores


def _lock_without_marker(user: UserSignal, layout: UserLayout) -> bool:
    """Where interference has erased the marker, place the frame by its power, and let the code choose."""
    decoder, lag, alphabet = user.decoder, user.model.lag, user.model.alphabet
    count, precision = layout.symbols + lag, decoder.evidence[1, ::2]
    if len(precision) <= count:
        return False
    total = np.concatenate([[0], np.cumsum(np.minimum(np.abs(decoder.equalised) ** 2, 1))])
    likeliest = int(np.argmax(total[count:] - total[:-count]))
    at_marker = precision[likeliest + layout.marker_start :][: len(layout.marker) + lag]
    if at_marker.min() > 0.5 * precision.max():
        return False

    trials = []
    for start in range(max(likeliest - _EDGE_ERROR, 0), min(likeliest + _EDGE_ERROR + 1, len(total) - count)):
        for rotation in alphabet.rotations:
            labels = np.abs(rotation * alphabet.points[:, None] - alphabet.points).argmin(axis=1)
            llrs = layout.llrs(decoder.probabilities[start + lag :][: layout.symbols, labels])
            if (score := layout.frame.parity_score(llrs)) >= _PARITY_SCORE:
                # A codeword's inverse is a codeword too, so only the CRC tells a half turn apart.
                trials.append((layout.frame.decode(llrs) is not None, score, start, float(np.angle(rotation))))
    if trials:
        start, turn = max(trials)[2:]
        user.crop(start, count, turn, layout)
    return bool(trials)
