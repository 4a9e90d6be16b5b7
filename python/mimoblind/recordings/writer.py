"""Writing SigMF recordings that replay even if the writer is killed."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timezone
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..errors import InputError
from ..link import Link
from ..outputs import (
    claim_outputs,
    is_standard_output,
    open_unbuffered,
    replace_text,
    write_all,
    write_failure,
    writing,
)

EXTENSION_VERSION = "1.1.0"  # of the keys in the "mimoblind" namespace


def sigmf_paths(path: str | Path) -> tuple[Path, Path]:
    """Return the metadata and data files of a recording named with either extension or none."""
    if is_standard_output(path):
        return Path(path), Path(path)
    base = str(path)
    if base.lower().endswith((".sigmf-meta", ".sigmf-data")):
        base = base[: -len(".sigmf-meta")]
    return Path(f"{base}.sigmf-meta"), Path(f"{base}.sigmf-data")


class RecordingWriter:
    """Writes interleaved cf32_le. The metadata is on disk before the samples that it describes.

    A `path` of "-" is standard output, which gets the bare samples.
    """

    def __init__(
        self,
        path: str | Path,
        sample_rate: float,
        channels: int = 1,
        *,
        link: Link | None = None,
        frequency: float | None = None,
        description: str = "",
        overwrite: bool = False,
    ) -> None:
        self.meta_path, self.data_path = sigmf_paths(path)
        claim_outputs([self.meta_path, self.data_path], overwrite)
        self.samples = 0  # written so far, on each channel
        self._global: dict[str, Any] = {
            "core:datatype": "cf32_le",
            "core:version": "1.0.0",
            "core:sample_rate": float(sample_rate),
            "core:num_channels": channels,
            "core:recorder": f"gr-mimoblind {__version__}",
        }
        if description:
            self._global["core:description"] = description
        if link is not None:
            self._global["mimoblind:link"] = link.to_dict()
        self._captures: list[dict[str, Any]] = []
        self._annotations: list[dict[str, Any]] = []
        self._piped = is_standard_output(path)
        self._data = open_unbuffered(self.data_path)
        if self._data.isatty():
            raise InputError("standard output is a terminal. Pipe the samples into a program, or give -o a name.")
        self.begin_capture(frequency=frequency)

    def set_sample_rate(self, sample_rate: float) -> None:
        """Store the rate that a radio reports in place of the one asked for."""
        self._global["core:sample_rate"] = float(sample_rate)
        self._save_metadata()

    def set_packets_sent(self, counts: Sequence[int]) -> None:
        """Store how many packets each transmitter sent, so that a receiver can tell if the last are missing."""
        self._global["mimoblind:packets_sent"] = list(counts)
        self._save_metadata()

    def begin_capture(
        self,
        frequency: float | None = None,
        global_index: int | None = None,
        utc: Fraction | None = None,
        radio_time: Fraction | None = None,
    ) -> None:
        """Start a capture at the next sample.

        `global_index` is that sample's number, had none been lost, `utc` its time in seconds since 1970, and
        `radio_time` its time on the radio's own clock, by which recordings of several antennas are aligned.
        """
        if self._captures and self._captures[-1]["core:sample_start"] == self.samples:
            self._captures.pop()
        fields = {
            "core:sample_start": self.samples,
            "core:frequency": frequency,
            "core:global_index": global_index,
            "core:datetime": None if utc is None else _iso_time(utc),
            "mimoblind:radio_time": None
            if radio_time is None
            else f"{Decimal(round(radio_time * 10**12)).scaleb(-12):f}",
        }
        self._captures.append({key: value for key, value in fields.items() if value is not None})
        self._save_metadata()

    def annotate(self, start: int, count: int) -> None:
        """Mark a burst. Annotations reach the disk at the next capture, or on closing."""
        self._annotations.append({"core:sample_start": int(start), "core:sample_count": int(count)})

    def write(self, samples: np.ndarray) -> None:
        """Append samples (channels, time)."""
        try:
            write_all(self._data, np.ascontiguousarray(samples.T, dtype="<c8").reshape(-1).view(np.uint8).data)
        except OSError as error:
            raise self._abandon(error) from None
        self.samples += samples.shape[1]

    def close(self) -> None:
        if not self._data.closed:
            self._data.close()
            self._save_metadata()

    def reopen(self) -> None:
        """Go on after `close`, at the end of the samples."""
        if self._data.closed:
            with writing(self.data_path):
                self._data = open_unbuffered(self.data_path) if self._piped else open(self.data_path, "ab", buffering=0)  # noqa: SIM115

    def __enter__(self) -> "RecordingWriter":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _save_metadata(self) -> None:
        if self._piped:
            return
        annotations = sorted(self._annotations, key=lambda annotation: annotation["core:sample_start"])
        metadata: dict[str, Any] = {"global": self._global, "captures": self._captures, "annotations": annotations}
        if any(key.startswith("mimoblind:") for fields in (self._global, *self._captures) for key in fields):
            self._global["core:extensions"] = [{"name": "mimoblind", "version": EXTENSION_VERSION, "optional": True}]
        try:
            replace_text(self.meta_path, json.dumps(metadata, indent=1) + "\n")
        except OSError as error:
            raise self._abandon(error) from None

    def _abandon(self, error: OSError) -> OSError:
        """Stop at the last whole sample, as on a full disk, and return the error to raise."""
        if self._piped:
            return error
        if not self._data.closed:
            sample_bytes = 8 * self._global["core:num_channels"]
            with suppress(OSError):
                self.samples = self._data.tell() // sample_bytes
                self._data.truncate(self.samples * sample_bytes)
            self._data.close()
        kept = f" The {self.samples} samples so far are kept and can be replayed." if self.samples else ""
        return write_failure(self.data_path, error, kept) if error.errno else OSError(f"{error}{kept}")


def _iso_time(utc: Fraction) -> str | None:
    seconds, nanoseconds = divmod(round(utc * 10**9), 10**9)
    if not 0 <= seconds < 10**11:
        return None
    return f"{datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09d}Z"
