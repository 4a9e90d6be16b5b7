"""One self-contained HTML page about a recording and its packets. It has no scripts and loads nothing."""

import base64
import html
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .. import __version__
from ..link import Link
from ..packets import Packet
from ..receiving.front_end import Interferer
from ..text import printable
from .history import History
from .interference import INTERFERER_COLUMNS, interferer_rows
from .levels import LEVEL_COLUMNS, Levels, level_rows
from .losses import Reception
from .spectra import Spectrogram

_PAYLOAD_BYTES = 48  # shown of each packet
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2128; background: #fff }
body { max-width: 72rem; margin: 0 auto; padding: 1rem }
h1 { font-size: 1.5rem; margin-bottom: .2rem; overflow-wrap: anywhere }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #d0d7de }
img { max-width: 100% }
.scroll { overflow: auto; max-height: 36rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; text-align: left; vertical-align: top; white-space: pre }
thead th { position: sticky; top: 0; background: #eef1f4 }
tbody tr:nth-child(even) { background: #f6f8fa }
tbody tr.failed { background: #fdebe7 }
.packets { font-size: 13px }
.packets th, .packets td { padding: .15rem .4rem }
.packets td:last-child, pre { font-family: ui-monospace, monospace; font-size: 12px; overflow-x: auto }
.finding { border-left: 4px solid #e69f00; background: #fff8e6; padding: .5rem .8rem; overflow-wrap: anywhere }
.note { color: #57606a }
"""


class Report:
    """Gathers stored samples at `sample_rate`, the first of which is number `origin`, and the packets in them."""

    def __init__(self, link: Link, sample_rate: float, origin: int = 0, quantum: float = 0.0) -> None:
        self._link, self._sample_rate, self._origin = link, sample_rate, origin
        self._levels, self._spectrogram = Levels(link.receive_antennas, quantum), Spectrogram()
        self._history, self._reception = History(), Reception()

    def add_samples(self, samples: np.ndarray) -> None:
        self._levels.add(samples)
        self._spectrogram.add(samples)

    def add_packet(self, packet: Packet) -> None:
        self._history.add(packet)
        self._reception.add(packet)

    def page(
        self,
        name: str,
        facts: Mapping[str, str],
        findings: Sequence[str],
        excerpt: tuple[int, np.ndarray],
        interferers: Sequence[Interferer] = (),
    ) -> str:
        """Return the page. `excerpt` is the position and samples of a stretch to enlarge."""
        total = self._reception.total
        counts = f"{total('good')} good packets, {total('failed')} failed, {total('unseen')} missed"
        body = [
            f"<h1>{_text(name)}</h1>",
            f"<p><b>{counts}</b> on a {_text(str(self._link))} link</p>",
            *(f'<p class="finding">{_text(finding)}</p>' for finding in findings),
            "<h2>Recording</h2>",
            _table((), facts.items()),
            "<p></p>",
            _table(LEVEL_COLUMNS, level_rows(self._levels.antennas())),
            *self._interference(interferers),
            *self._pictures(*excerpt),
            *self._packets(),
            f"<h2>Link file</h2><pre>{html.escape(self._link.to_toml())}</pre>",
            _note(f"Written by gr-mimoblind {__version__}."),
        ]
        head = (
            f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{_text(name)}: mimoblind report</title><style>{_STYLE}</style>"
        )
        return "\n".join(
            ["<!DOCTYPE html>", f'<html lang="en-GB"><head>{head}</head><body>', *body, "</body></html>\n"]
        )

    def _interference(self, interferers: Sequence[Interferer]) -> Iterable[str]:
        yield "<h2>Interference</h2>"
        if not interferers:
            yield _note("The front end found none." if self._link.front_end else "The link turns the front end off.")
            return
        yield _note(
            "What the front end found, at most the latest 16. Frequencies are from the link's centre, and levels are "
            "over the noise in the link's sampled band. The spectrogram shows the samples before it."
        )
        rows = interferer_rows(interferers, self._link.sample_rate, self._origin / self._sample_rate)
        yield _table(INTERFERER_COLUMNS, rows)

    def _pictures(self, start: int, samples: np.ndarray) -> Iterable[str]:
        from . import plots

        history, rate = self._history, self._sample_rate
        yield "<h2>Spectrogram</h2>"
        yield _note("The samples as stored. The bars above mark packets: green if good, red if the CRC failed.")
        yield _image("Spectrogram", plots.spectrogram_plot(self._spectrogram, self._origin, rate, history))
        if 0 < 3 * samples.shape[1] < self._spectrogram.samples:
            closer = Spectrogram()
            closer.add(samples)
            yield _note("The strongest stretch, enlarged.")
            yield _image("Spectrogram, enlarged", plots.spectrogram_plot(closer, self._origin + start, rate, history))
        if history.points:
            yield "<h2>Transmitters</h2>"
            yield _table(
                ("Transmitter", "Median offset (Hz)", "Median delay (samples)", "Median SNR (dB)"),
                self._medians(history.points, 3),
            )
            yield _note("A point per burst, or an even selection in a long recording. Crosses are failed packets.")
            yield _image("Offset, delay and SNR over time", plots.estimates_plot(history, rate))
        if history.symbols:
            yield "<h2>Constellations</h2>"
            yield _note("Equalised symbols from across the recording: blue from good packets, red from failed ones.")
            yield _image("Constellations", plots.constellations_plot(history))
        if history.channels:
            yield "<h2>Channels</h2>"
            yield _image("Channels", plots.channels_plot(history))
        yield from self._soundings()

    def _soundings(self) -> Iterable[str]:
        from . import plots

        history = self._history
        if not self._link.sounding:
            yield _note("The link turns sounding off, so there is no impulse response, spread, Doppler, level or EVM.")
        if history.soundings:
            yield "<h2>Multipath and movement</h2>"
            heads = ("level (dBFS)", "rms delay spread (samples)", "Doppler (Hz)", "EVM (dB)")
            yield _table(("Transmitter", *(f"Median {head}" for head in heads)), self._medians(history.soundings, 4))
            yield _note("Only good packets measure these.")
            yield _image("Level, spread, Doppler and EVM over time", plots.soundings_plot(history, self._sample_rate))
        if history.responses:
            yield _note(
                "Impulse responses as the matched filter sees them, so a single path is one pulse. Grey lines are "
                "pairs of antennas, and the coloured line is their mean power. Delays count from the transmitter's own."
            )
            yield _image("Impulse responses", plots.responses_plot(history))

    def _medians(self, points: Mapping[int, Iterable[tuple]], count: int) -> Iterable[list[str]]:
        """Yield a row per transmitter, of the `count` values that follow the sample in its points."""
        for k in range(bool(self._link.own_antennas), self._link.transmitters):
            values = np.array([point[1 : 1 + count] for point in points.get(k, ())], dtype=float).reshape(-1, count)
            known = [column[np.isfinite(column)] for column in values.T]
            cells = [f"{np.median(column):.2f}" if len(column) else "" for column in known]
            if k not in self._history.points:
                cells[0] = "not heard"
            yield [str(k), *cells]

    def _packets(self) -> Iterable[str]:
        listed, count = self._history.listed, self._history.packets
        yield "<h2>Packets</h2>"
        if len(listed) < count:
            yield _note(f"{len(listed)} of {count}: the first ones, then failed ones only. rx --json lists them all.")
        heads = ("Sample", "Time (s)", "Sender", "Sequence", "CRC", "Heard", "Offset (Hz)", "Delay", "SNR (dB)")
        failed = {row for row, packet in enumerate(listed) if not packet.crc_ok}
        table = _table((*heads, "EVM (dB)", "Bytes", "Payload"), map(self._packet_row, listed), "packets", failed)
        yield table if listed else _note("None was found.")

    def _packet_row(self, packet: Packet) -> list[str]:
        links, payload = packet.links, packet.payload or b""
        return [
            str(packet.sample),
            f"{packet.sample / self._sample_rate:.6f}",
            "all" if packet.transmitter is None else str(packet.transmitter),
            "" if packet.sequence is None else str(packet.sequence),
            "good" if packet.crc_ok else "failed",
            " ".join(str(link.transmitter) for link in links),
            " ".join(f"{link.offset_hz:+.0f}" for link in links),
            " ".join(f"{link.delay_samples:+.2f}" for link in links),
            " ".join(f"{link.snr_db:.1f}" for link in links),
            "" if packet.evm_db is None else f"{packet.evm_db:.1f}",
            str(len(payload)) if packet.crc_ok else "",
            _preview(payload),
        ]


def _preview(payload: bytes) -> str:
    """Return the start of a payload as text or, if it is mostly not text, in hex."""
    start = payload[:_PAYLOAD_BYTES]
    text = start.decode("utf-8", "replace")
    if sum(c == "\N{REPLACEMENT CHARACTER}" or not (c.isprintable() or c.isspace()) for c in text) > len(text) / 4:
        start = start[: _PAYLOAD_BYTES // 2]
        return start.hex(" ", -4) + "\N{HORIZONTAL ELLIPSIS}" * (start != payload)
    return printable(start) + "\N{HORIZONTAL ELLIPSIS}" * (start != payload)


def _text(text: str) -> str:
    return html.escape(printable(text))


def _note(text: str) -> str:
    return f'<p class="note">{_text(text)}</p>'


def _image(description: str, png: bytes) -> str:
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "facts", failed: Iterable[int] = ()) -> str:
    classes = dict.fromkeys(failed, ' class="failed"')
    head = "".join(f"<th>{_text(cell)}</th>" for cell in heads)
    lines = (
        f"<tr{classes.get(n, '')}>{''.join(f'<td>{_text(c)}</td>' for c in row)}</tr>\n" for n, row in enumerate(rows)
    )
    thead = f"<thead><tr>{head}</tr></thead>" if heads else ""
    return f'<div class="scroll"><table class="{kind}">{thead}<tbody>\n{"".join(lines)}</tbody></table></div>'
