"""Where received packets go: a line each on standard output, and their payloads into files."""

import json
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

from mimoblind import InputError, Link, Packet
from mimoblind.diagnosis.losses import Reception
from mimoblind.outputs import claim_outputs, is_standard_output
from mimoblind.reassembly import Reassembly
from mimoblind.text import printable

from ..console import terminal
from .payload_file import PayloadFile

_PREVIEW_BYTES = 32


class PacketOutput:
    """Call it with each packet, close it, then `check` it. With several senders, `path` gains .tx0, .tx1, ...

    A `path` of "-" is standard output, and the lines then go to standard error. `full_json` prints JSON with the
    estimates of sounding.
    """

    def __init__(
        self,
        link: Link,
        as_json: bool,
        path: Path | None,
        overwrite: bool,
        inputs: Iterable[str | Path] = (),
        require_complete: bool = False,
        full_json: bool = False,
    ) -> None:
        if require_complete and path is None:
            raise InputError("--require-complete is about the file that -o writes. Add -o FILE, or leave it out.")
        self.good = self.failed = 0
        self.cut_short = False  # set it if the input was not read to its end
        self.reception = Reception()
        self._as_json, self._full_json, self._require_complete = as_json or full_json, full_json, require_complete
        self._lines_give_way = is_standard_output(path)
        self._senders: dict[int | None, Reassembly] = defaultdict(lambda: Reassembly(link.packet_size))
        paths = {} if path is None else payload_paths(link, path)
        claim_outputs(paths.values(), overwrite, inputs)
        self._files = {sender: PayloadFile(name, self._senders[sender]) for sender, name in paths.items()}

    @property
    def missing(self) -> int:
        """Sequence numbers absent between good packets."""
        return sum(sender.skipped for sender in self._senders.values())

    def expect(self, sent: Mapping[int | None, int]) -> None:
        """Take how many packets each sender had, which shows any that are missing at the end."""
        for sender, count in sent.items():
            self._senders[sender].sent = count

    def __call__(self, packet: Packet) -> None:
        self.reception.add(packet)
        sender = self._senders[packet.transmitter]
        if packet.payload is None or packet.sequence is None:
            self.failed += 1
            sender.add_failed()
        else:
            self.good += 1
            if sender.add(packet.sequence, packet.payload) and packet.transmitter in self._files:
                self._files[packet.transmitter].write(packet.payload)
        line = json.dumps(packet.to_dict(self._full_json)) if self._as_json else describe(packet)
        print(line, file=sys.stderr if self._lines_give_way else sys.stdout)

    def close(self) -> None:
        """Close the files and sum up on standard error."""
        missing = f", {self.missing} missing from the sequence" if self.missing else ""
        terminal.say(f"{self.good} good packets, {self.failed} failed{missing}")
        for file in self._files.values():
            terminal.say(file.close(self.cut_short))

    def check(self) -> None:
        """Fail if complete files were required, and one is not."""
        if self._require_complete and (names := [file.name for file in self._files.values() if file.faults]):
            raise OSError(f"incomplete: {', '.join(names)}.")


def payload_paths(link: Link, path: Path) -> dict[int | None, Path]:
    """Return the file of each sender."""
    if len(link.senders) == 1:
        return {link.senders[0]: path}
    if is_standard_output(path):
        raise InputError(
            f"the payloads of {len(link.senders)} senders cannot share standard output. "
            "Give -o NAME for a file each, or use --json."
        )
    return {k: path.parent / f"{path.stem}.tx{k}{path.suffix}" for k in link.senders}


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
