"""Xavier, Barroso and Moura's experiments: three BPSK users, six antennas and the GSM hilly-terrain channel."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...correlative import closed_form, identify
from ...correlative.conditions import make_model
from ..correlative_models import Block, channel_error, gsm_channel, signal_to_interference, simulate
from ..figures import Curve, Figure, Interval, ParallelMap, Role, mean_interval

_USERS, _TAPS, _LAG, _CHANNELS = 3, 5, 5, 5
NAMES = (
    "correlative_channel_error",
    *(f"correlative_sir_user{user}" for user in range(_USERS)),
    "correlative_channel_error_snr",
)
_CURVES: tuple[tuple[str, Role], ...] = (
    ("correlations alone", "baseline"),
    ("closed form", "paper"),
    ("refined", "default"),
    ("all symbols known", "bound"),
)


class _Task(NamedTuple):
    symbols: int
    snr_db: int
    channel: int
    trials: int


def figures(quick: bool, run: ParallelMap) -> list[Figure]:
    """Return channel error and each user's signal-to-interference ratio against block length, and error against SNR."""
    lengths = range(200, 1001, 200 if quick else 100)
    snrs = range(5, 21, 5) if quick else range(0, 26, 5)
    by_length = _measure([(length, 20) for length in lengths], 4 if quick else 50, run)
    by_snr = _measure([(1000, snr) for snr in snrs], 2 if quick else 15, run)

    def excess(point: np.ndarray, curve: int) -> str:
        return f"{round(_decibels(point[:, curve, 0].mean() / point[:, -1, 0].mean()), 1) + 0.0} dB"  # never -0.0

    error = Figure(
        name=NAMES[0],
        title="Channel error at an SNR of 20 dB",
        x_label="block length K (symbols)",
        y_label="mean squared error over channel energy (dB)",
        curves=_curves(lengths, by_length, _mean_error),
        findings=[
            f"At K = {length} the closed form is {excess(point, 1)} above the bound, and refined {excess(point, 2)}."
            for length, point in ((lengths[0], by_length[0]), (lengths[-1], by_length[-1]))
        ],
    )
    against_snr = Figure(
        name=NAMES[-1],
        title="Channel error with K = 1000",
        x_label="SNR (dB)",
        y_label=error.y_label,
        curves=_curves(snrs, by_snr, _mean_error),
        findings=[
            f"At 10 dB the closed form is {excess(by_snr[snrs.index(10)], 1)} above the bound, "
            f"and refined {excess(by_snr[snrs.index(10)], 2)}."
        ],
    )
    return [error, *(_interference_figure(user, lengths, by_length) for user in range(_USERS)), against_snr]


def _interference_figure(user: int, lengths: Sequence[int], points: np.ndarray) -> Figure:
    curves = _curves(lengths, points, lambda trials: mean_interval(10 * np.log10(trials[:, 1 + user])))
    paper = curves[1].y
    return Figure(
        name=NAMES[1 + user],
        title=f"Crosstalk into user {user} at an SNR of 20 dB",
        x_label="block length K (symbols)",
        y_label="signal-to-interference ratio (dB)",
        curves=curves,
        findings=[
            f"User {user}'s ratio by the closed form rises from {paper[0].value:.1f} dB at K = {lengths[0]} "
            f"to {paper[-1].value:.1f} dB at K = {lengths[-1]}."
        ],
    )


def _curves(x: Sequence[int], points: np.ndarray, summary: Callable[[np.ndarray], Interval]) -> list[Curve]:
    return [
        Curve(label, role, list(x), [summary(point[:, index]) for point in points])
        for index, (label, role) in enumerate(_CURVES)
    ]


def _mean_error(trials: np.ndarray) -> Interval:
    return mean_interval(trials[:, 0]).map(_decibels)


def _decibels(ratio: float) -> float:
    return float(10 * np.log10(ratio))


def _measure(points: list[tuple[int, int]], trials: int, run: ParallelMap) -> np.ndarray:
    """Return (points, trials over all channels, curves, the error and then each user's ratio)."""
    tasks = [_Task(*point, channel, trials) for point in points for channel in range(_CHANNELS)]
    return np.reshape(run(_trials, tasks), (len(points), -1, len(_CURVES), 1 + _USERS))


def _trials(task: _Task) -> np.ndarray:
    channel = gsm_channel(np.random.default_rng([1998, task.channel]))
    random = np.random.default_rng(task[:3])
    results = np.empty((task.trials, len(_CURVES), 1 + _USERS))
    for result in results:
        block = simulate(random, channel, task.symbols, task.snr_db, _LAG)
        for row, estimate in zip(result, _estimates(block), strict=True):
            row[:] = channel_error(estimate, channel), *np.maximum(signal_to_interference(estimate, channel), 1e-3)
        result[-1, 0] = block.bound
    return results


def _estimates(block: Block) -> list[np.ndarray]:
    """Return a channel for each of the curves."""
    model, noise = make_model(_USERS, _LAG, _TAPS, "bpsk", 0), block.noise_var * np.eye(len(block.received))[None]
    rough = closed_form.identify_channels(block.received, model, noise)
    blind = [
        identify(block.received, _USERS, _LAG, _TAPS, block.noise_var, "bpsk", method=method).channel
        for method in ("closed_form", "refined")
    ]
    padded = np.array([np.pad(taps, ((0, 0), (0, _TAPS - taps.shape[1]))) for taps in rough])
    return [padded, *blind, block.trained_channel()]
