"""Masmoudi and Le-Ngoc's claims: residual self-interference, bit errors, and the dimension of the ambiguity.

The settings are ours, not the paper's: 64 carriers with 52 in use, five taps, a prefix of 4, uncoded QPSK, and an
image and third-order distortion each 30 dB below the signal.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import duplex
from ...duplex.ofdm import layout
from ..duplex_model import Outcome, Scene, ambiguity_dimension, draw_scene, estimated, genie, least_squares
from ..figures import Curve, Figure, ParallelMap, Role, block_rate_interval, exact, median_interval

NAMES = (
    *(f"duplex_{quantity}_{axis}" for axis in ("snr", "length", "snr_2x2") for quantity in ("residual", "bit_errors")),
    "duplex_ambiguity",
)
_ANTENNAS = ((1, 1), (1, 2), (1, 3), (1, 4), (2, 2), (2, 3), (2, 4))  # (Nt, Nr): all that a link allows
_SELF_DB, _REMOTE_DB = 50, 20
_RECEIVERS: dict[str, tuple[Role, Callable[[Scene], Outcome]]] = {
    "least squares": ("baseline", least_squares),
    "subspace, as published": ("paper", partial(estimated, method="subspace", repair=False)),
    "subspace, repaired": ("paper", partial(estimated, method="subspace")),
    "refined": ("default", partial(estimated, method="refined")),
    "told the remote data": ("bound", genie),
}
_TASK_BURSTS = 3


class _Point(NamedTuple):
    antennas: int
    symbols: int
    remote_db: float

    @property
    def link(self) -> duplex.Link:
        """A subspace link or, for a burst too short for that, a refined one with the same precoder."""
        long_enough = self.symbols >= 2 * 52 * self.antennas + 2
        return duplex.Link(
            method="subspace" if long_enough else "refined",
            precoder="real",
            prefix=4,
            transmit_antennas=self.antennas,
            receive_antennas=self.antennas,
            min_symbols=self.symbols,
            packet_size=1,
            max_frequency_offset=0,
        )


def _bursts(task: tuple[_Point, int]) -> np.ndarray:
    """Return (bursts, receivers, rise and errors). Every point sees the same channels; NaN marks no result."""
    point, first = task
    link, outcomes = point.link, np.full((_TASK_BURSTS, len(_RECEIVERS), 2), np.nan)
    for n, results in enumerate(outcomes):
        scene = draw_scene(link, _SELF_DB, point.remote_db, [point.antennas, first + n])
        for result, (role, receiver) in zip(results, _RECEIVERS.values(), strict=True):
            if role != "paper" or link.method == "subspace":
                result[:] = receiver(scene)
    return outcomes


def figures(quick: bool, run: ParallelMap) -> list[Figure]:
    levels = (10, 20, 30) if quick else (10, 15, 20, 25, 30)
    lengths = (20, 110, 160, 312) if quick else (10, 20, 50, 110, 160, 220, 312, 600)
    snr = "remote signal over noise (dB)"
    sweeps = [
        ("snr", "1x1, 312 symbols", snr, levels, [_Point(1, 312, level) for level in levels], 2 if quick else 12),
        (
            "length",
            f"1x1, remote node at {_REMOTE_DB} dB",
            "OFDM symbols in the block",
            lengths,
            [_Point(1, length, _REMOTE_DB) for length in lengths],
            2 if quick else 12,
        ),
        (
            "snr_2x2",
            "2x2, 624 symbols",
            snr,
            (10, 20, 30),
            [_Point(2, 624, n) for n in (10, 20, 30)],
            1 if quick else 4,
        ),
    ]
    result = []
    for axis, case, x_label, x, points, tasks in sweeps:
        done = run(_bursts, [(point, _TASK_BURSTS * n) for point in points for n in range(tasks)])
        outcomes = np.reshape(done, (len(points), tasks * _TASK_BURSTS, len(_RECEIVERS), 2))
        result += _pair(axis, f"{case}, own signal at {_SELF_DB} dB", x_label, x, points, outcomes)
    return [*result, ambiguity_figure(1 if quick else 10, run)]


def _ambiguity(task: tuple[int, int, int]) -> int:
    transmit, receive, seed = task
    link = _Point(transmit, 312 * transmit, _REMOTE_DB).link.replace(receive_antennas=receive)
    return ambiguity_dimension(link, seed)


def ambiguity_figure(channels: int, run: ParallelMap) -> Figure:
    """Count the ambiguity's dimensions on so many random `channels` for each number of antennas."""
    tasks = [(*antennas, seed) for antennas in _ANTENNAS for seed in range(channels)]
    counts, x = np.reshape(run(_ambiguity, tasks), (len(_ANTENNAS), channels)), range(len(_ANTENNAS))
    names = [f"{transmit}x{receive}" for transmit, receive in _ANTENNAS]
    return Figure(
        name="duplex_ambiguity",
        title="Dimension of the subspace method's ambiguity, without noise",
        x_label="transmit antennas of each node (Nt) x receive antennas (Nr)",
        y_label="real dimensions",
        curves=[
            Curve("counted", "default", x, [median_interval(each) for each in counts]),
            Curve("4 Nt Nr, as printed", "paper", x, [exact(4 * nt * nr) for nt, nr in _ANTENNAS]),
            Curve("4 Nt²", "bound", x, [exact(4 * nt**2) for nt, _ in _ANTENNAS]),
        ],
        x_names=names,
        findings=[
            f"{name}: {' or '.join(map(str, np.unique(each)))}" for name, each in zip(names, counts, strict=True)
        ],
    )


def _pair(
    axis: str, case: str, x_label: str, x: Sequence[float], points: Sequence[_Point], outcomes: np.ndarray
) -> list[Figure]:
    rises, errors = [], []
    for index, (label, (role, _)) in enumerate(_RECEIVERS.items()):
        known = np.flatnonzero(np.isfinite(outcomes[:, 0, index, 0]))
        at = [x[n] for n in known]
        rises.append(Curve(label, role, at, [median_interval(outcomes[n, :, index, 0]) for n in known]))
        rates = [block_rate_interval(outcomes[n, :, index, 1], layout(points[n].link, 1).capacity) for n in known]
        errors.append(Curve(label, role, at, rates))

    def figure(quantity: str, title: str, y_label: str, curves: list[Curve], unit: str) -> Figure:
        findings = [
            f"{curve.label}: {curve.y[0].value:.2g}{unit} at {curve.x[0]:g}, "
            f"{curve.y[-1].value:.2g}{unit} at {curve.x[-1]:g}"
            for curve in curves
        ]
        return Figure(
            name=f"duplex_{quantity}_{axis}",
            title=f"{title}: {case}",
            x_label=x_label,
            y_label=y_label,
            curves=curves,
            log_x=axis == "length",
            log_y=True,
            findings=findings,
        )

    return [
        figure("residual", "Residual", "median rise of the noise floor (dB)", rises, " dB"),
        figure("bit_errors", "Bit errors", "uncoded bit error rate", errors, ""),
    ]
