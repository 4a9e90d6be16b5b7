"""The report's pictures, each as the bytes of a PNG file. No text of a user's goes into one."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from .colours import COLOURS, transmitter_colour
from .history import History, Mark
from .spectra import Spectrogram

_WIDTH = 11.0  # inches
_GOOD, _FAILED = "#1a8f4a", "#d1442b"
_RANGE_DB = 30  # of a channel's colours
_FLOOR_DB = -40  # of an impulse response's curve
_DELAY_COLUMNS = 400  # of the picture of impulse responses
_MOST_PAIRS = 16  # of antennas, whose responses are drawn singly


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
    figure.colorbar(image, ax=axes, label="dBFS per bin", pad=0.01)
    for (sender, crc_ok), marks in sorted(history.marks.items(), key=lambda item: not item[0][1]):
        spans = [_span(mark, sample_rate, (end - begin) / 1000) for mark in marks]
        lanes.broken_barh(spans, (senders.index(sender) - 0.4, 0.8), facecolors=_GOOD if crc_ok else _FAILED)
    lanes.set_yticks(range(len(senders)), [sender_name(sender) for sender in senders], fontsize=8)
    lanes.set_ylim(max(len(senders), 1) - 0.5, -0.5)
    return _png(figure)


def _span(mark: Mark, sample_rate: float, narrowest: float) -> tuple[float, float]:
    return mark.sample / sample_rate, max(mark.length / sample_rate, narrowest)


def estimates_plot(history: History, sample_rate: float) -> bytes:
    rows = {k: np.array(list(points), dtype=float) for k, points in history.points.items()}
    good, failed = ({k: each[each[:, -1] == crc_ok, :-1] for k, each in rows.items()} for crc_ok in (1, 0))
    return _over_time(("Offset (Hz)", "Delay (samples)", "SNR (dB)"), sample_rate, good, failed)


def soundings_plot(history: History, sample_rate: float) -> bytes:
    rows = {k: np.array(list(soundings), dtype=float) for k, soundings in history.soundings.items()}
    return _over_time(("Level (dBFS)", "Spread (samples)", "Doppler (Hz)", "EVM (dB)"), sample_rate, rows, {})


def _over_time(
    labels: tuple[str, ...], sample_rate: float, good: dict[int, np.ndarray], failed: dict[int, np.ndarray]
) -> bytes:
    """Draw a panel per label. Each transmitter's array is (bursts, the sample and then a value per label)."""
    figure = Figure(figsize=(_WIDTH, 1.5 + 1.5 * len(labels)), constrained_layout=True)
    panels = figure.subplots(len(labels), sharex=True)
    for column, (axes, label) in enumerate(zip(panels, labels, strict=True), start=1):
        for k, rows in sorted(good.items()):
            marker, colour = "os"[k // len(COLOURS) % 2], transmitter_colour(k)
            axes.plot(rows[:, 0] / sample_rate, rows[:, column], marker, color=colour, ms=3, label=f"tx{k}")
            if k in failed:
                axes.plot(failed[k][:, 0] / sample_rate, failed[k][:, column], "x", color=colour, ms=5)
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel("Time (s)")
    panels[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=8, frameon=False, markerscale=2)
    return _png(figure)


def responses_plot(history: History) -> bytes:
    """Draw each transmitter's latest impulse response, beside its power against delay burst by burst."""
    figure = Figure(figsize=(_WIDTH, 0.8 + 1.8 * len(history.responses)), constrained_layout=True)
    rows = figure.subplots(len(history.responses), 2, squeeze=False, sharex=True)
    every = [profile for profiles in history.profiles.values() for profile in profiles]
    strongest = max(powers.max() for _, powers in every) or 1.0
    visible = np.concatenate([[-1, 1], *(d[_relative_db(powers, strongest) > _FLOOR_DB] for d, powers in every)])
    delays = np.linspace(visible.min(), visible.max(), _DELAY_COLUMNS)
    for (latest, course), (k, link) in zip(rows, sorted(history.responses.items()), strict=True):
        assert link.impulse_response is not None and link.delay_profile is not None
        pairs = np.abs(link.impulse_response.reshape(-1, len(link.delay_profile))[:_MOST_PAIRS].T) ** 2
        latest.plot(link.tap_delays_samples, _relative_db(pairs, strongest), color="#999999", lw=0.6, alpha=0.7)
        latest.plot(link.tap_delays_samples, _relative_db(link.delay_profile, strongest), color=transmitter_colour(k))
        latest.set(ylabel=f"tx{k}\ndB", ylim=(_FLOOR_DB, 5))
        latest.grid(alpha=0.3)
        powers = np.array([np.interp(delays, *profile, left=0, right=0) for profile in history.profiles[k]])
        extent = (delays[0], delays[-1], history.profiles[k].stride * len(powers) - 0.5, -0.5)
        style: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest", "vmin": -_RANGE_DB, "vmax": 0}
        image = course.imshow(_relative_db(powers, strongest), extent=extent, **style)
        course.set(ylabel="Good packet", xlim=extent[:2])
        course.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    for top, bottom, title in zip(rows[0], rows[-1], ("Latest response", "Response over the packets"), strict=True):
        top.set_title(title, fontsize=10)
        bottom.set_xlabel("Delay (samples)")
    figure.colorbar(image, ax=rows[:, 1], label="dB against the strongest", pad=0.02)
    return _png(figure)


def constellations_plot(history: History) -> bytes:
    senders = _senders(history.symbols)
    figure, panels = _grid(len(senders), 3.1)
    for axes, sender in zip(panels, senders, strict=True):
        for crc_ok, colour in ((False, _FAILED), (True, COLOURS[0])):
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
