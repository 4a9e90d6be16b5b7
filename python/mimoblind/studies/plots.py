"""Writing a Figure as PNG, PDF and CSV."""

import csv
import math
from collections import Counter
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes

from ..outputs import writing
from .figures import Curve, Figure

# Okabe and Ito's colours, which stay apart under colour blindness; the role sets the line and marker.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F3C8D", "#8C6D31")
_ROLES = {"default": ("-", "o"), "paper": ("-.", "s"), "baseline": (":", "^"), "bound": ("--", "")}
_BOUND_SHADES = ("0.0", "0.45", "0.7")


def figure_paths(name: str, folder: Path) -> list[Path]:
    return [folder / f"{name}.{extension}" for extension in ("png", "pdf", "csv")]


def save_figure(figure: Figure, folder: Path) -> None:
    """Write the plot and its numbers into `folder`."""
    png, pdf, table = figure_paths(figure.name, folder)
    draw(figure, png, pdf)
    with writing(table), open(table, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["curve", "role", figure.x_label, figure.y_label, "95% low", "95% high"])
        for curve in figure.curves:
            for x, y in zip(curve.x, curve.y, strict=True):
                writer.writerow([curve.label, curve.role, *(f"{value:.6g}" for value in (x, *y))])


def draw(figure: Figure, *paths: Path) -> None:
    """Write the plot to each path, in the format that its extension names."""
    page = matplotlib.figure.Figure(figsize=(9, 4.8), constrained_layout=True)
    axes = page.subplots()
    measured = [curve for curve in figure.curves if curve.role != "bound"]
    bounds = [curve for curve in figure.curves if curve.role == "bound"]
    errorless: Counter[float] = Counter()  # curves so far, at each x
    for curves, colours in ((measured, _COLOURS), (bounds, _BOUND_SHADES)):
        for curve, colour in zip(curves, cycle(colours)):
            _draw_curve(axes, curve, colour, figure.log_y)
            for x, y in zip(curve.x, curve.y, strict=True):
                if figure.log_y and y.value == 0 < y.high:  # their limits coincide, so the marks are nested
                    axes.plot(x, y.high, "v", color=colour, fillstyle="none", markersize=4 + 4 * min(errorless[x], 5))
                    errorless[x] += 1
    axes.set(xscale="log" if figure.log_x else "linear", yscale="log" if figure.log_y else "linear")
    axes.set(title=_plain(figure.title), xlabel=_plain(figure.x_label), ylabel=_plain(figure.y_label))
    if figure.log_x or figure.x_names:
        ticks = sorted({x for curve in figure.curves for x in curve.x})
        axes.set_xticks(ticks, [_plain(name) for name in figure.x_names] or [f"{x:g}" for x in ticks])
        axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)
    notes = "Bars: 95% intervals"
    if errorless:
        notes += "\n\N{WHITE DOWN-POINTING TRIANGLE}: no errors, upper limit"
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=8.5, title=notes, title_fontsize=8.5)
    for path in paths:
        with writing(path):
            page.savefig(path, dpi=110)


def _draw_curve(axes: Axes, curve: Curve, colour: str, log_y: bool) -> None:
    x, (value, low, high) = np.array(curve.x), np.array(curve.y, dtype=float).reshape(-1, 3).T
    if log_y:
        value = np.where(value > 0, value, math.nan)
    line, marker = _ROLES[curve.role]
    bars = np.maximum([value - low, high - value], 0)
    style: dict[str, Any] = {"color": colour, "linestyle": line, "marker": marker, "markersize": 4, "elinewidth": 0.8}
    axes.errorbar(x, value, bars if np.any(bars > 0) else None, label=_plain(curve.label), **style)


def _plain(text: str) -> str:
    """Keep matplotlib from reading dollar signs as mathematics."""
    return text.replace("$", r"\$")
