"""Artés and Hlawatsch's experiments: Gaussian data in blocks of 200, with 2 or 4 transmit antennas and 1 or 3 users."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ...matrix import demodulate
from ..figures import Curve, Figure, ParallelMap, Role, mean_interval, median_interval
from ..matrix_models import CASES, simulate

NAMES = ("matrix_antennas_mean", "matrix_antennas_median", "matrix_users_mean", "matrix_users_median")
_LABELS = {"A": "2 transmit antennas", "B": "4 transmit antennas", "C": "1 user", "D": "3 users"}
_TITLES = {"AB": "One stream, 2 receive antennas", "CD": "Three streams, 4 antennas per user, 6 receive antennas"}
# The paper compares with no other receiver, so the baseline is zero forcing with the true channel.
_CURVES: tuple[tuple[str, Role], ...] = (
    ("known channel, zero forcing", "baseline"),
    ("alternating", "paper"),
    ("refined", "default"),
    ("known channel, MMSE", "bound"),
)
_TASKS = 4  # per point


class _Task(NamedTuple):
    case: str
    snr_db: int
    part: int
    trials: int


def figures(quick: bool, run: ParallelMap) -> list[Figure]:
    """Return the mean and the median error against SNR for each of the paper's two comparisons."""
    snrs = (5, 10, 20, 30) if quick else (5, 10, 15, 20, 25, 30)
    trials = {"A": 100, "B": 60, "C": 20, "D": 20} if quick else {"A": 1000, "B": 300, "C": 200, "D": 200}
    errors = {}
    for case, count in trials.items():
        tasks = [_Task(case, snr, part, count // _TASKS) for snr in snrs for part in range(_TASKS)]
        errors[case] = np.reshape(run(_trials, tasks), (len(snrs), -1, len(_CURVES)))
    plots = zip(NAMES, product(_TITLES, ("mean", "median")), strict=True)
    return [_figure(name, pair, statistic, snrs, errors) for name, (pair, statistic) in plots]


def _figure(name: str, pair: str, statistic: str, snrs: Sequence[int], errors: dict[str, np.ndarray]) -> Figure:
    summary = mean_interval if statistic == "mean" else median_interval
    curves, findings = [], []
    for case in pair:
        points = [[summary(column).map(_decibels) for column in point.T] for point in errors[case]]
        for index, (label, role) in enumerate(_CURVES):
            curves.append(Curve(f"{_LABELS[case]}: {label}", role, list(snrs), [point[index] for point in points]))
        values = np.array([[y.value for y in point] for snr, point in zip(snrs, points, strict=True) if snr >= 10])
        _, alternating, refined, _ = (values - values[:, :1]).max(axis=0)
        findings.append(
            f"With {_LABELS[case]} the {statistic} error at 30 dB is {values[-1, 1]:.1f} dB for alternating and "
            f"{values[-1, 2]:.1f} dB for refined. From 10 dB up they are at most {alternating:.1f} dB and "
            f"{refined:.1f} dB above zero forcing with the known channel."
        )
    return Figure(
        name=name,
        title=_TITLES[pair],
        x_label="SNR (dB)",
        y_label=f"{statistic} normalised squared error (dB)",
        curves=curves,
        findings=findings,
    )


def _decibels(ratio: float) -> float:
    return float(10 * np.log10(ratio))


def _trials(task: _Task) -> np.ndarray:
    """Return the error (trials, curves). A block flagged as not converged counts like any other."""
    random = np.random.default_rng([ord(task.case), task.snr_db, task.part])
    errors = np.empty((task.trials, len(_CURVES)))
    for row in errors:
        block = simulate(random, CASES[task.case], task.snr_db)
        blind = [demodulate(block.received, block.matrices, block.owner, m).symbols for m in ("alternating", "refined")]
        row[:] = [block.error(symbols) for symbols in (block.known_channel(), *blind, block.known_channel(mmse=True))]
    return errors
