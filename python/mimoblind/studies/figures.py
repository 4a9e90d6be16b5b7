"""The curves of an experiment, with 95% confidence intervals."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

# Calls a module-level function on each item, perhaps in other processes, and returns the results in order.
ParallelMap = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]
Role = Literal["paper", "baseline", "default", "bound"]


class Interval(NamedTuple):
    """A value and its 95% confidence interval."""

    value: float
    low: float
    high: float

    def map(self, increasing: Callable[[float], float]) -> "Interval":
        """Return the interval of an increasing function of the value, such as its root or decibels."""
        return Interval(*(float(increasing(end)) for end in self))


@dataclass(frozen=True)
class Curve:
    label: str
    role: Role
    x: Sequence[float]
    y: Sequence[Interval]


@dataclass(frozen=True, kw_only=True)
class Figure:
    """One plot. `name` is the stem of its files; the axis labels state their units."""

    name: str
    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    log_x: bool = False
    log_y: bool = False
    x_names: Sequence[str] = ()  # where x counts through named cases
    findings: Sequence[str] = ()  # figures read off the curves, a sentence each


def exact(value: float) -> Interval:
    """Return a value that has no sampling error."""
    return Interval(float(value), float(value), float(value))


def mean_interval(values: ArrayLike) -> Interval:
    """Return the mean of independent trials, with Student's interval."""
    trials = np.asarray(values, dtype=float).ravel()
    mean, count = float(trials.mean()), len(trials)
    half = float(scipy.special.stdtrit(count - 1, 0.975) * trials.std(ddof=1) / np.sqrt(count))
    low = mean - half
    if low <= 0 <= trials.min():  # a few outliers dominate, and a bootstrap gives the lower end more truly
        random = np.random.default_rng(0)
        low = float(np.quantile([random.choice(trials, count).mean() for _ in range(200)], 0.025))
    return Interval(mean, min(max(low, float(trials.min())), mean), mean + half)


def median_interval(values: ArrayLike) -> Interval:
    """Return the median of independent trials, with the interval that their order gives."""
    ordered = np.sort(np.asarray(values, dtype=float).ravel())
    rank = max(int(len(ordered) / 2 - 0.98 * np.sqrt(len(ordered))), 0)
    return Interval(float(np.median(ordered)), float(ordered[rank]), float(ordered[-1 - rank]))


def rate_interval(errors: int, trials: int) -> Interval:
    """Return the rate of independent errors, with the Clopper-Pearson interval."""
    low = scipy.special.betaincinv(errors, trials - errors + 1, 0.025) if errors else 0.0
    high = scipy.special.betaincinv(errors + 1, trials - errors, 0.975) if errors < trials else 1.0
    return Interval(errors / trials, float(low), float(high))


def block_rate_interval(errors: ArrayLike, symbols: int) -> Interval:
    """Return the error rate over independent blocks of `symbols` each, whose errors come in clusters."""
    counts = np.asarray(errors).ravel()
    if not counts.any():
        return rate_interval(0, symbols * len(counts))
    return mean_interval(counts / symbols)
