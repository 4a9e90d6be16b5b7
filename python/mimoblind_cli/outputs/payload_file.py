"""The file that -o makes of one sender's payloads."""

from pathlib import Path

from mimoblind.outputs import is_standard_output, open_unbuffered, replacing, write_all, write_failure
from mimoblind.reassembly import Reassembly
from mimoblind.text import printable

_COPY_BYTES = 1 << 20


class PayloadFile:
    """Each payload is written as it comes, so that nothing waits for a lost one. Late ones are sorted on closing."""

    def __init__(self, path: Path, reassembly: Reassembly) -> None:
        self.name = "standard output" if is_standard_output(path) else str(path)
        self.faults: list[str] = []  # why it is not what was sent; complete once it is closed
        self._path, self._reassembly = path, reassembly
        self._file = open_unbuffered(path)
        self._on_terminal = self._file.isatty()
        self._size = 0

    def write(self, payload: bytes) -> None:
        if self.faults:  # a write has failed, and said so
            return
        shown = "\n".join(map(printable, payload.split(b"\n"))).encode() if self._on_terminal else payload
        try:
            write_all(self._file, shown)
        except OSError as error:
            self.faults.append("it could not be written to its end")
            if is_standard_output(self._path):
                raise
            raise write_failure(self.name, error) from None
        self._size += len(payload)

    def close(self, cut_short: bool) -> str:
        """Finish the file, and return a line that says what it holds. `cut_short`: the input was not all read."""
        reassembly, notes = self._reassembly, []
        try:
            self._file.close()
        except OSError as error:  # a network disk may tell only now
            self.faults.append(f"it could not be written to its end ({error.strerror})")
        if reassembly.repeated:
            notes.append(f"repeated packets left out: {reassembly.repeated}")
        if reassembly.late and not self.faults and self._sort():
            notes.append(f"late packets put back in order: {reassembly.late}")
        elif reassembly.late:
            self.faults.append(f"late packets are out of order ({reassembly.late})")
        self.faults += reassembly.faults()
        if not reassembly.end_is_known:
            if cut_short:
                self.faults.append("the run was cut short")
            elif not self.faults:
                notes.append(f"nothing tells whether packet {reassembly.packets - 1} was the last")
        verdict = ", which is INCOMPLETE" * bool(self.faults)
        return f"wrote {self.name}{verdict}: " + "; ".join([f"{self._size} bytes", *self.faults, *notes])

    def _sort(self) -> bool:
        """Return whether the file could be rewritten. A pipe cannot, and a full disk leaves it as it was."""
        if is_standard_output(self._path) or not self._path.is_file():
            return False
        try:
            with replacing(self._path) as ordered, open(self._path, "rb") as arrived:  # Windows replaces no open file
                for span in self._reassembly.in_order():
                    arrived.seek(span.offset)
                    for done in range(0, span.size, _COPY_BYTES):
                        ordered.write(arrived.read(min(_COPY_BYTES, span.size - done)))
        except OSError:
            return False
        return True
