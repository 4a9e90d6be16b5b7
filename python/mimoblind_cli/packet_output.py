"""Where received packets go: a line each on standard output, and their payloads into files."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from mimoblind import Link, Packet
from mimoblind.diagnosis.losses import Reception
from mimoblind.outputs import claim_outputs
from mimoblind.text import printable

from . import terminal

_PREVIEW_BYTES = 32


class PacketOutput:
    """Call it with each packet, then close it. With several senders, `path` gains .tx0, .tx1, ..."""

    def __init__(
        self, link: Link, as_json: bool, path: Path | None, overwrite: bool, inputs: Iterable[str | Path] = ()
    ) -> None:
        self.good = self.failed = 0
        self.reception = Reception()
        self._as_json = as_json
        self._files: dict[int | None, BinaryIO] = {}
        if path is not None:
            paths = dict.fromkeys(link.senders, path)
            if len(paths) > 1:
                paths = {k: path.parent / f"{path.stem}.tx{k}{path.suffix}" for k in paths}
            claim_outputs(paths.values(), overwrite, inputs)
            self._files = {sender: open(name, "wb") for sender, name in paths.items()}  # noqa: SIM115

    @property
    def missing(self) -> int:
        """Sequence numbers skipped between good packets."""
        return self.reception.total("skipped")

    def __call__(self, packet: Packet) -> None:
        print(json.dumps(packet.to_dict()) if self._as_json else describe(packet))
        self.reception.add(packet)
        if packet.payload is None or packet.sequence is None:
            self.failed += 1
            return
        self.good += 1
        if packet.transmitter in self._files:
            self._files[packet.transmitter].write(packet.payload)

    def close(self) -> None:
        """Close the files and sum up on standard error."""
        missing = f", {self.missing} missing from the sequence" if self.missing else ""
        terminal.say(f"{self.good} good packets, {self.failed} failed{missing}")
        for file in self._files.values():
            file.close()
            terminal.say(f"wrote {file.name}" + (", without the lost packets" if self.missing or self.failed else ""))


def describe(packet: Packet) -> str:
    """Return one line for a person to read."""
    heard = "  ".join(
        f"tx{link.transmitter} {link.offset_hz:+8.1f} Hz {link.delay_samples:+6.2f} samples {link.snr_db:5.1f} dB"
        for link in packet.links
    )
    number = "?" if packet.sequence is None else packet.sequence
    content = "CRC failed"
    if packet.payload is not None:
        content = f"{len(packet.payload):4} bytes  {printable(packet.payload[:_PREVIEW_BYTES])}"
    return f"{packet.sample:>10}  #{number:<5} {heard}  {content}"
