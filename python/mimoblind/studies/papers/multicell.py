"""The experiments of Ngo and Larsson: symbol error against interference, SNR, antennas and block length.

Three cells of three BPSK users. The eigenvector methods have one training symbol during which the other cells are
silent; the pilot methods have three orthogonal pilots that every cell reuses. `refined` is tried with each. The paper
varies the block length in every figure, so each experiment is made with blocks of 100 and of 1000 symbols. It plots
its strongest user, so each is drawn for that user and for all three.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...multicell import estimate
from ..figures import Curve, Figure, ParallelMap, Role, block_rate_interval
from ..multicell_model import Block, Cells


class _Receiver(NamedTuple):
    role: Role
    method: str
    training: str  # an attribute of Block
    rule: str = "rank"


class _Experiment(NamedTuple):
    title: str
    x_label: str
    points: dict[float, Cells]
    log_x: bool = False
    quoted: tuple[float, ...] = ()  # the points whose error rates are printed

    def with_blocks_of(self, symbols: int) -> "_Experiment":
        points = {x: replace(cells, symbols=symbols) for x, cells in self.points.items()}
        return self._replace(title=f"{self.title}, blocks of {symbols}", points=points)


_RECEIVERS = {
    "refined, one training symbol": _Receiver("default", "refined", "short"),
    "refined, reused pilots": _Receiver("default", "refined", "reused"),
    "EVD, nearest (as printed)": _Receiver("paper", "evd", "short", "nearest"),
    "EVD-ILSP, nearest (as printed)": _Receiver("paper", "evd_ilsp", "short", "nearest"),
    "EVD, rank": _Receiver("paper", "evd", "short"),
    "EVD-ILSP, rank": _Receiver("paper", "evd_ilsp", "short"),
    "pilots": _Receiver("baseline", "pilot", "reused"),
    "pilots with ILSP": _Receiver("baseline", "pilot_ilsp", "reused"),
}
_BOUND = "known channel, others cancelled"
_AT_EACH_LENGTH = {
    "interference": _Experiment(
        "100 antennas, 20 dB",
        "Interference level a",
        {a: Cells(interference=a) for a in (0.25, 0.5, 1, 1.5, 2)},
        quoted=(1, 2),
    ),
    "snr": _Experiment(
        "100 antennas, a = 1", "SNR, M p_u (dB)", {snr: Cells(power=snr - 20) for snr in (5, 10, 15, 20, 30)}
    ),
    "antennas": _Experiment(
        "20 dB, a = 1", "Antennas", {m: Cells(antennas=m) for m in (4, 8, 16, 32, 64, 128)}, log_x=True
    ),
}
_EXPERIMENTS = {
    **{name: experiment.with_blocks_of(100) for name, experiment in _AT_EACH_LENGTH.items()},
    **{f"{name}_1000": experiment.with_blocks_of(1000) for name, experiment in _AT_EACH_LENGTH.items()},
    "length": _Experiment(
        "100 antennas, 20 dB, a = 2",
        "Block length (symbols)",
        {n: Cells(symbols=n, interference=2) for n in (20, 50, 100, 200, 500, 1000)},
        log_x=True,
    ),
}
_VIEWS = {"strongest": ("the strongest user", slice(1)), "mean": ("the three home users", slice(3))}
_BLOCKS_IN_TASK = 20
_LONG_BLOCK = 500  # symbols, from which a point has fewer blocks

NAMES = tuple(f"multicell_{experiment}_{view}" for experiment in _EXPERIMENTS for view in _VIEWS)


def figures(quick: bool, run: ParallelMap) -> list[Figure]:
    points = dict.fromkeys(cells for experiment in _EXPERIMENTS.values() for cells in experiment.points.values())
    tasks = [(cells, part) for cells in points for part in range(1 if quick else _parts(cells))]
    counts = list(zip(tasks, run(symbol_errors, tasks), strict=True))
    errors = {cells: np.concatenate([count for task, count in counts if task[0] == cells]) for cells in points}
    return [_figure(name, view, errors) for name in _EXPERIMENTS for view in _VIEWS]


def _parts(cells: Cells) -> int:
    return 50 if cells.symbols < _LONG_BLOCK else 10


def symbol_errors(task: tuple[Cells, int]) -> np.ndarray:
    """Return the errors (blocks, each of _RECEIVERS and then the bound, home users) for one set-up and seed."""
    cells, seed = task
    random = np.random.default_rng(seed)
    blocks = (cells.draw(random) for _ in range(_BLOCKS_IN_TASK))
    return np.array([np.sum(_decisions(cells, block).real * block.symbols[:3].real < 0, axis=2) for block in blocks])


def _decisions(cells: Cells, block: Block) -> np.ndarray:
    found = [
        estimate(
            block.received, *getattr(block, training), noise_var=1, gains=cells.gains, method=method, rule=rule
        ).symbols
        for _, method, training, rule in _RECEIVERS.values()
    ]
    return np.array([*found, block.lone_users()])


def _figure(name: str, view: str, errors: dict[Cells, np.ndarray]) -> Figure:
    experiment, (whose, users) = _EXPERIMENTS[name], _VIEWS[view]
    roles: dict[str, Role] = {label: receiver.role for label, receiver in _RECEIVERS.items()} | {_BOUND: "bound"}
    curves = []
    for index, (label, role) in enumerate(roles.items()):
        counts = {cells: errors[cells][:, index, users] for cells in experiment.points.values()}
        rates = [block_rate_interval(each.sum(axis=1), cells.symbols * each.shape[1]) for cells, each in counts.items()]
        curves.append(Curve(label, role, list(experiment.points), rates))
    quoted = {(x, curve.label): curve.y[curve.x.index(x)].value for x in experiment.quoted for curve in curves[:-1]}
    findings = [
        f"At a = {x}, {label}: {f'{rate:.1e}' if rate else 'no errors'}." for (x, label), rate in quoted.items()
    ]
    return Figure(
        name=f"multicell_{name}_{view}",
        title=f"Symbol error of {whose}: {experiment.title}",
        x_label=experiment.x_label,
        y_label="Symbol error rate",
        curves=curves,
        log_x=experiment.log_x,
        log_y=True,
        findings=findings,
    )
