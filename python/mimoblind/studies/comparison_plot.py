"""The four plots of a comparison of methods."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..link import Link
from .accuracy import UNKNOWN, Accuracy
from .figures import Curve, Figure, Interval, exact
from .plots import draw_panels
from .sweep_results import SweepPoint, setting_text

_KNOWN, _BOUND = "known channel", "Cramér-Rao bound"


class _Panel(NamedTuple):
    title: str
    y_label: str
    log_y: bool
    measured: Callable[[SweepPoint, Accuracy], Interval]
    reference_name: str
    reference: Callable[[Accuracy], Interval]


_PANELS = (
    _Panel(
        "Packet loss", "share lost", True, lambda point, _: point.loss_rate,
        _KNOWN, lambda accuracy: accuracy.known_channel_loss_rate,
    ),
    _Panel(
        "Bit errors before the decoder", "share wrong", True, lambda _, accuracy: accuracy.bit_error_rate,
        _KNOWN, lambda accuracy: accuracy.known_channel_bit_error_rate,
    ),
    _Panel(
        "Channel error", "normalised mean square error (dB)", False, lambda _, accuracy: accuracy.channel_error_db,
        _BOUND, lambda accuracy: exact(accuracy.channel_bound_db),
    ),
    _Panel(
        "Offset error", "rms (Hz)", True, lambda _, accuracy: accuracy.offset_error_hz,
        _BOUND, lambda accuracy: exact(accuracy.offset_bound_hz),
    ),
)  # fmt: skip


def draw_comparison(
    points: Sequence[SweepPoint], links: Iterable[Link], title: str, axis_labels: Mapping[str, str], *paths: Path
) -> None:
    bursts = {link.estimator.name: link.estimator.burst for link in links if hasattr(link, "method")}
    draw_panels(title, comparison_figures(points, axis_labels, bursts), *paths)


def comparison_figures(
    points: Sequence[SweepPoint], axis_labels: Mapping[str, str], bursts: Mapping[str, str]
) -> list[Figure]:
    """Plot against the first key that is not `method`, with a curve for each combination of the others.

    `bursts` gives each method's kind of burst. Each kind has references of its own.
    """
    across = next((key for key in points[0].settings if key != "method"), "method")
    values = [point.settings[across] for point in points]
    numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    names = list(dict.fromkeys(map(setting_text, values)))
    places = values if numeric else [names.index(setting_text(value)) for value in values]
    figures = (
        Figure(
            name="comparison",
            title=panel.title,
            x_label=axis_labels.get(across, across),
            y_label=panel.y_label,
            curves=_curves(panel, points, places, across, bursts),
            log_y=panel.log_y,
            x_names=() if numeric else names,
        )
        for panel in _PANELS
    )
    return [figure for figure in figures if figure.curves]


def _curves(
    panel: _Panel, points: Sequence[SweepPoint], places: list[Any], across: str, bursts: Mapping[str, str]
) -> list[Curve]:
    measured: dict[str, dict[float, Interval]] = {}
    references: dict[str, dict[float, Interval]] = {}
    for point, x in zip(points, places, strict=True):
        accuracy = point.accuracy or Accuracy()
        rest = [f"{key} = {setting_text(v)}" for key, v in point.settings.items() if key not in (across, "method")]
        method = [setting_text(point.settings["method"])] if "method" in point.settings and across != "method" else []
        measured.setdefault(", ".join(method + rest) or "measured", {})[x] = panel.measured(point, accuracy)
        # Each method's bound covers the bursts that it estimated, so the lowest is the one that all must stay above.
        burst = bursts.get(setting_text(point.settings.get("method"))) if len(set(bursts.values())) > 1 else ""
        own_burst = [f"{burst} burst"] * bool(burst)
        lowest = references.setdefault(", ".join([panel.reference_name, *own_burst, *rest]), {})
        value = panel.reference(accuracy)
        if not math.isnan(value.value) and not value.value >= lowest.get(x, UNKNOWN).value:
            lowest[x] = value
    curves = [Curve(label, "default", *zip(*sorted(ys.items()), strict=True)) for label, ys in measured.items()]
    if all(math.isnan(y.value) for curve in curves for y in curve.y):
        return []
    return curves + [
        Curve(label, "bound", *zip(*sorted(ys.items()), strict=True)) for label, ys in references.items() if ys
    ]
