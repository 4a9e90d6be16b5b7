"""Packets as SigMF annotations, for viewers such as inspectrum and IQEngine."""

import heapq
import json
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..link import Link
from ..outputs import replacing, writing
from ..packets import Packet
from ..text import printable
from .recording import Piece, Recording
from .writer import RecordingWriter

_REORDER = 256  # packets held back, since SigMF wants them in order of their start and a receiver is only nearly so
_PAYLOAD_BYTES = 32


class AnnotatedCopy:
    """A new SigMF pair that holds a recording's first channel and an annotation for each packet.

    It is a copy because those viewers open one channel only, from a data file that is named as the metadata is.
    `bandwidth` is the height of a packet's box in Hz; `swap_iq` and `shift` are as the receiver was given them.
    """

    def __init__(
        self,
        path: str | Path,
        recording: Recording,
        link: Link,
        bandwidth: float,
        *,
        swap_iq: bool = False,
        shift: float = 0.0,
        overwrite: bool = False,
    ) -> None:
        self._recording, self._bandwidth = recording, bandwidth
        self._sign, self._shift = -1 if swap_iq else 1, shift
        names = ", ".join(printable(file.name) for file in recording.files[:4])
        self._writer = RecordingWriter(
            path,
            recording.sample_rate or link.sample_rate,
            link=link,
            description=f"The first antenna of {names}, with the packets that were found in it",
            overwrite=overwrite,
        )
        self.path = self._writer.meta_path
        self._skipped = recording.origin  # samples before the time range, and those lost since
        self._writer.begin_capture(recording.frequency, self._skipped)
        self._held: list[tuple[int, int, dict[str, Any]]] = []
        self._count = self._latest_start = 0
        self._spool = tempfile.TemporaryFile(dir=self.path.parent)  # noqa: SIM115

    def add_piece(self, piece: Piece) -> None:
        if piece.lost:
            self._skipped += piece.lost
            self._writer.begin_capture(self._recording.frequency, self._writer.samples + self._skipped)
        self._writer.write(piece.samples[:1])

    def add_packet(self, packet: Packet) -> None:
        """Take a packet whose times count the samples of the original files."""
        links = [link for link in packet.links if packet.transmitter in (None, link.transmitter)]
        offset = float(np.nan_to_num(np.mean([link.offset_hz for link in links] or [0])))
        centre = (self._recording.frequency or 0) + self._sign * (offset - self._shift)
        sender = "" if packet.transmitter is None else f"tx{packet.transmitter} "
        comment = [f"tx{link.transmitter}: {link.offset_hz:+.0f} Hz, {link.snr_db:.1f} dB" for link in links]
        if packet.payload is not None:
            # In hex, since a viewer may read a comment as markup
            comment.append(f"{len(packet.payload)} bytes: {packet.payload[:_PAYLOAD_BYTES].hex()}")
        fields = {
            "core:sample_count": int(packet.length),
            "core:freq_lower_edge": round(centre - self._bandwidth / 2, 1),
            "core:freq_upper_edge": round(centre + self._bandwidth / 2, 1),
            "core:label": sender + (f"#{packet.sequence}" if packet.crc_ok else "CRC failed"),
            "core:comment": "; ".join(comment),
        }
        heapq.heappush(self._held, (int(packet.sample) - self._recording.origin, self._count, fields))
        self._count += 1
        if len(self._held) > _REORDER:
            self._spool_next()

    def close(self) -> None:
        while self._held:
            self._spool_next()
        self._writer.close()
        metadata = json.loads(self.path.read_text(encoding="utf-8"))
        with writing(self.path), self._spool, replacing(self.path) as file:
            file.write(f'{{\n"global": {json.dumps(metadata["global"], indent=1)},\n'.encode())
            file.write(f'"captures": {json.dumps(metadata["captures"], indent=1)},\n"annotations": ['.encode())
            self._spool.seek(0)
            self._spool.read(1)  # the first annotation has no comma before it
            shutil.copyfileobj(self._spool, file)
            file.write(b"\n]\n}\n")

    def _spool_next(self) -> None:
        start, _, fields = heapq.heappop(self._held)
        self._latest_start = max(self._latest_start, start)
        end = min(start + fields["core:sample_count"], self._writer.samples)
        placed = {
            "core:sample_start": self._latest_start,
            **fields,
            "core:sample_count": max(end - self._latest_start, 0),
        }
        with writing(self.path):
            self._spool.write(f",\n{json.dumps(placed)}".encode())
