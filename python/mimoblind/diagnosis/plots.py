"""The report's pictures, each as the bytes of a PNG file. No text of a user's goes into one."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from .history import History, Mark
from .spectra import Spectrogram

_WIDTH = 11.0  # inches
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#7F3C8D", "#8C6D31", "#555555")
_GOOD, _FAILED = "#1a8f4a", "#d1442b"
_RANGE_DB = 30  # of a channel's colours


def sender_name(sender: int | None) -> str:
    return "all" if sender is None else f"tx{sender}"


def spectrogram_plot(spectrogram: Spectrogram, start: int, sample_rate: float, history: History) -> bytes:
    """Draw a spectrogram whose first sample is number `start`, under a lane of packets for each sender."""
    senders = _senders(history.marks)
    figure = Figure(figsize=(_WIDTH, 3.2 + 0.2 * len(senders)), constrained_layout=True)
    lanes, axes = figure.subplots(2, sharex=True, gridspec_kw={"height_ratios": [max(len(senders), 1), 13]})
    levels = spectrogram.decibels()
    known = levels[np.isfinite(levels)]
    low, high = np.percentile(known, (5, 99.9)) if known.size else (-100, 0)
    begin, end = start / sample_rate, (start + levels.shape[1] * spectrogram.column_samples) / sample_rate
    image = axes.imshow(
        levels,
        extent=(begin, end, -sample_rate / 2e3, sample_rate / 2e3),
        origin="lower",
        aspect="auto",
        vmin=max(low, high - 70),
        vmax=max(high, low + 15),
    )
    axes.set(xlabel="Time (s)", ylabel="Frequency (kHz)", xlim=(begin, end))
    figure.colorbar(image, ax=axes, label="dBFS a bin", pad=0.01)
    for (sender, crc_ok), marks in sorted(history.marks.items(), key=lambda item: not item[0][1]):
        spans = [_span(mark, sample_rate, (end - begin) / 1000) for mark in marks]
        lanes.broken_barh(spans, (senders.index(sender) - 0.4, 0.8), facecolors=_GOOD if crc_ok else _FAILED)
    lanes.set_yticks(range(len(senders)), [sender_name(sender) for sender in senders], fontsize=8)
    lanes.set_ylim(max(len(senders), 1) - 0.5, -0.5)
    return _png(figure)


def _span(mark: Mark, sample_rate: float, narrowest: float) -> tuple[float, float]:
    return mark.sample / sample_rate, max(mark.length / sample_rate, narrowest)


def estimates_plot(history: History, sample_rate: float) -> bytes:
    figure = Figure(figsize=(_WIDTH, 6), constrained_layout=True)
    panels = figure.subplots(3, sharex=True)
    for transmitter, points in sorted(history.points.items()):
        sample, *series, crc_ok = np.array(list(points), dtype=float).T
        colour, good = _COLOURS[transmitter % len(_COLOURS)], crc_ok > 0
        marker = "os"[transmitter // len(_COLOURS) % 2]
        for axes, values in zip(panels, series, strict=True):
            axes.plot(sample[good] / sample_rate, values[good], marker, color=colour, ms=3, label=f"tx{transmitter}")
            axes.plot(sample[~good] / sample_rate, values[~good], "x", color=colour, ms=5)
    for axes, label in zip(panels, ("Offset (Hz)", "Delay (samples)", "SNR (dB)"), strict=True):
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel("Time (s)")
    panels[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=8, frameon=False, markerscale=2)
    return _png(figure)


def constellations_plot(history: History) -> bytes:
    senders = _senders(history.symbols)
    figure, panels = _grid(len(senders), 3.1)
    for axes, sender in zip(panels, senders, strict=True):
        for crc_ok, colour in ((False, _FAILED), (True, _COLOURS[0])):
            if (sender, crc_ok) in history.symbols:
                symbols = np.concatenate(list(history.symbols[sender, crc_ok]))
                axes.plot(symbols.real, symbols.imag, ".", color=colour, ms=2.5, alpha=0.5, mew=0)
        axes.set(title=sender_name(sender), xlim=(-2, 2), ylim=(-2, 2), aspect="equal", xlabel="I", ylabel="Q")
        axes.grid(alpha=0.3)
    return _png(figure)


def channels_plot(history: History) -> bytes:
    """Draw each transmitter's latest channel, in gain and phase, beside its gain at each antenna burst by burst."""
    figure = Figure(figsize=(_WIDTH, 1 + 1.5 * len(history.channels)), constrained_layout=True)
    rows = figure.subplots(len(history.channels), 3, squeeze=False, gridspec_kw={"width_ratios": [1, 1, 2.2]})
    courses = {k: np.array(list(gains)).T for k, gains in history.gains.items()}
    strongest = max(course.max() for course in courses.values()) or 1.0
    for row, (k, channel) in zip(rows, sorted(history.channels.items()), strict=True):
        gains_db = _relative_db(np.abs(channel) ** 2, strongest)
        degrees = np.where(gains_db > gains_db.max() - _RANGE_DB, np.angle(channel, deg=True), np.nan)
        gain = _heat_map(row[0], gains_db, "viridis", -_RANGE_DB, 0)
        phase = _heat_map(row[1], degrees, "twilight", -180, 180)
        _heat_map(row[2], _relative_db(courses[k], strongest), "viridis", -_RANGE_DB, 0, history.gains[k].stride)
        row[0].set_ylabel(f"tx{k}\nreceive antenna")
    titles = ("Latest gain", "Latest phase (degrees)", "Gain over the bursts")
    for top, bottom, title, label in zip(rows[0], rows[-1], titles, ("Antenna or tap",) * 2 + ("Burst",), strict=True):
        top.set_title(title, fontsize=10)
        bottom.set_xlabel(label)
    figure.colorbar(gain, ax=rows[:, 2], label="dB against the strongest", pad=0.02)
    figure.colorbar(phase, ax=rows[:, 1], ticks=(-180, -90, 0, 90, 180), pad=0.03)
    return _png(figure)


def _relative_db(power: np.ndarray, strongest: float) -> np.ndarray:
    return 10 * np.log10(np.maximum(power / strongest, 1e-9))


def _heat_map(axes: Axes, values: np.ndarray, colours: str, low: float, high: float, stride: int = 1) -> AxesImage:
    extent = (-0.5, stride * values.shape[1] - 0.5, len(values) - 0.5, -0.5)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    return axes.imshow(values, colours, aspect="auto", interpolation="nearest", vmin=low, vmax=high, extent=extent)


def _senders(keyed: dict) -> list[int | None]:
    return sorted({sender for sender, _ in keyed}, key=lambda sender: -1 if sender is None else sender)


def _grid(count: int, height: float) -> tuple[Figure, list[Axes]]:
    rows = -(-count // 4)
    figure = Figure(figsize=(_WIDTH, height * rows), constrained_layout=True)
    return figure, [figure.add_subplot(rows, 4, k + 1) for k in range(count)]


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()
