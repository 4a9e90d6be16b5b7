"""Writing a Figure as PNG, PDF and CSV."""

import csv
import math
from collections import Counter
from collections.abc import Sequence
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
_MARKERS = "osD^P<X>"  # of the curves on panels, which often lie on top of each other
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
    notes = _notes(_draw_axes(axes, figure, _colours([figure])))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=8.5, title=notes, title_fontsize=8.5)
    _save(page, paths)


def draw_panels(title: str, figures: Sequence[Figure], *paths: Path) -> None:
    """Write several plots on one page, two abreast, with one legend."""
    rows = math.ceil(len(figures) / 2)
    page = matplotlib.figure.Figure(figsize=(11.5, 0.4 + 3.6 * rows), constrained_layout=True)
    page.suptitle(_plain(title))
    colours, marked = _colours(figures), False
    entries: dict[str, Any] = {}
    panels = [page.add_subplot(rows, min(len(figures), 2), number + 1) for number in range(len(figures))]
    for axes, figure in zip(panels, figures, strict=True):
        marked |= _draw_axes(axes, figure, colours, dict(zip(colours, cycle(_MARKERS))))
        entries |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    style: dict[str, Any] = {"fontsize": 9, "title": _notes(marked), "title_fontsize": 9}
    panels[:2][-1].legend(entries.values(), entries, loc="upper left", bbox_to_anchor=(1.02, 1), **style)
    _save(page, paths)


def _colours(figures: Sequence[Figure]) -> dict[str, str]:
    """Return the colour of each curve's label."""
    colours: dict[str, str] = {}
    for is_bound, choice in ((False, _COLOURS), (True, _BOUND_SHADES)):
        labels = (curve.label for figure in figures for curve in figure.curves if (curve.role == "bound") == is_bound)
        colours |= zip(dict.fromkeys(labels), cycle(choice))
    return colours


def _draw_axes(axes: Axes, figure: Figure, colours: dict[str, str], markers: dict[str, str] | None = None) -> bool:
    """Return whether any point had no errors, and so was marked at its upper limit."""
    errorless: Counter[float] = Counter()  # curves so far, at each x
    for curve in sorted(figure.curves, key=lambda curve: curve.role == "bound"):
        colour = colours[curve.label]
        _draw_curve(axes, curve, colour, figure.log_y, (markers or {}).get(curve.label))
        for x, y in zip(curve.x, curve.y, strict=True):
            if figure.log_y and y.value == 0 < y.high:  # their limits coincide, so the marks are nested
                axes.plot(x, y.high, "v", color=colour, fillstyle="none", markersize=4 + 4 * min(errorless[x], 5))
                errorless[x] += 1
    has_logarithm = figure.log_y and any(y.high > 0 for curve in figure.curves for y in curve.y)
    axes.set(xscale="log" if figure.log_x else "linear", yscale="log" if has_logarithm else "linear")
    axes.set(title=_plain(figure.title), xlabel=_plain(figure.x_label), ylabel=_plain(figure.y_label))
    if figure.log_x or figure.x_names:
        ticks = sorted({x for curve in figure.curves for x in curve.x})
        axes.set_xticks(ticks, [_plain(name) for name in figure.x_names] or [f"{x:g}" for x in ticks])
        axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)
    return bool(errorless)


def _notes(has_errorless: bool) -> str:
    return "Bars: 95% intervals" + "\n\N{WHITE DOWN-POINTING TRIANGLE}: no errors, upper limit" * has_errorless


def _save(page: matplotlib.figure.Figure, paths: Sequence[Path]) -> None:
    for path in paths:
        with writing(path):
            page.savefig(path, dpi=110)


def _draw_curve(axes: Axes, curve: Curve, colour: str, log_y: bool, own_marker: str | None) -> None:
    x, (value, low, high) = np.array(curve.x), np.array(curve.y, dtype=float).reshape(-1, 3).T
    if log_y:
        value = np.where(value > 0, value, math.nan)
    line, marker = _ROLES[curve.role]
    bars = np.maximum([value - low, high - value], 0)
    style: dict[str, Any] = {"color": colour, "linestyle": line, "marker": marker, "markersize": 4, "elinewidth": 0.8}
    if marker and own_marker:
        style |= {"marker": own_marker, "markersize": 7, "fillstyle": "none"}
    axes.errorbar(x, value, bars if np.any(bars > 0) else None, label=_plain(curve.label), **style)


def _plain(text: str) -> str:
    """Keep matplotlib from reading dollar signs as mathematics."""
    return text.replace("$", r"\$")
