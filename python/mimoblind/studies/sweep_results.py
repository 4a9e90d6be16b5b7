"""A sweep's table and plot."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..outputs import replace_text
from .accuracy import Accuracy
from .figures import Curve, Figure, Interval, rate_interval


@dataclass(frozen=True)
class SweepPoint:
    """The packets counted at one point of the grid."""

    settings: Mapping[str, Any]  # the keys varied
    sent: int
    lost: int
    wrong: int  # passed the CRC with another payload or under another transmitter
    finished: bool
    accuracy: Accuracy | None = None  # where methods are compared

    @property
    def loss_rate(self) -> Interval:
        """The share lost, with its 95% interval."""
        return rate_interval(self.lost, self.sent) if self.sent else Interval(float("nan"), 0.0, 1.0)


def table_rows(points: Sequence[SweepPoint]) -> list[list[str]]:
    """Return the table as text, headings first."""
    rows = [[*points[0].settings, "sent", "lost", "wrong", "loss_rate", "low", "high", "finished"]]
    for point in points:
        counts = [point.sent, point.lost, point.wrong, *(f"{rate:.4g}" for rate in point.loss_rate)]
        rows.append([*map(setting_text, point.settings.values()), *map(str, counts), setting_text(point.finished)])
    if any(point.accuracy for point in points):
        figures = [_accuracy_columns(point.accuracy or Accuracy()) for point in points]
        rows[0] += figures[0]
        for row, each in zip(rows[1:], figures, strict=True):
            row += ["" if math.isnan(value) else f"{value:.4g}" for value in each.values()]
    return rows


def _accuracy_columns(accuracy: Accuracy) -> dict[str, float]:
    columns: dict[str, float] = {}
    for name in ("bit_error_rate", "channel_error_db", "offset_error_hz"):
        columns |= zip((name, f"{name}_low", f"{name}_high"), getattr(accuracy, name), strict=True)
    return columns | {
        "estimated": accuracy.estimated,
        "known_channel_loss_rate": accuracy.known_channel_loss_rate.value,
        "known_channel_bit_error_rate": accuracy.known_channel_bit_error_rate.value,
        "channel_bound_db": accuracy.channel_bound_db,
        "offset_bound_hz": accuracy.offset_bound_hz,
    }


def write_table(points: Sequence[SweepPoint], path: Path) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(table_rows(points))
    replace_text(path, text.getvalue())


def sweep_figure(points: Sequence[SweepPoint], title: str, x_label: str | None = None) -> Figure:
    """Plot against the first key, with a curve for each combination of the others."""
    first, *others = points[0].settings
    values = [point.settings[first] for point in points]
    numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    names = list(dict.fromkeys(map(setting_text, values)))
    curves: dict[str, list[tuple[float, Interval]]] = {}
    for point, value in zip(points, values, strict=True):
        label = ", ".join(f"{key} = {setting_text(point.settings[key])}" for key in others) or "packets lost"
        curves.setdefault(label, []).append((value if numeric else names.index(setting_text(value)), point.loss_rate))
    return Figure(
        name="sweep",
        title=title,
        x_label=x_label or first,
        y_label="packet loss rate",
        curves=[Curve(label, "default", *zip(*sorted(pairs), strict=True)) for label, pairs in curves.items()],
        log_y=True,
        x_names=() if numeric else names,
    )


def setting_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{' '.join(map(setting_text, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value).strip().lower()
