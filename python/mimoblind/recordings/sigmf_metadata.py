"""What SigMF metadata says about its samples.

The `sigmf` library interprets the metadata. The samples are streamed here, because the library maps or
unpacks a whole file into memory and refuses one that was cut off.
"""

import hashlib
import json
import math
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any

from ..errors import InputError
from .plausibility import is_garbage_as_float
from .recording import ENDLESS, MAX_CHANNELS, MAX_SAMPLE_RATE, Recording, Warn
from .sample_types import SampleType
from .sigmf_captures import Capture, capture_runs, read_date, read_seconds, start_stamps
from .storage import HEAD_BYTES, Hints, Run, Source, one_rate, read_frames, require_pairing, stored_recording

MAX_METADATA_BYTES = 1 << 28
_VALIDATED_ANNOTATIONS = 1000  # the validator is slow
_ESSENTIALS = ("core:datatype", "core:num_channels", "core:sample_rate")
_INDEX = "core:global_index"
_DATATYPE = re.compile(r"[cr](?:f32|f64|[iu](?:8|16|32))(_[lb]e)?")


def load_json(source: Source) -> dict[str, Any]:
    """Return the object in a metadata file as any editor saved it, with its keys in lower case."""

    def tidy(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for key, value in pairs:
            if (key := key.strip().lower()) in fields and fields[key] != value:
                raise ValueError(f"{key} is given twice, with different values")
            fields[key] = value
        return fields

    if source.size > MAX_METADATA_BYTES:
        raise InputError(f"{source.name} is over the limit of {MAX_METADATA_BYTES} bytes. Remove its annotations.")
    raw = source.read(0, source.size)
    # Only descriptions and names can hold a letter from a legacy code page, so one is no reason to refuse.
    text = raw.decode(json.detect_encoding(raw), "replace")
    try:
        content = json.loads(text, strict=False, object_pairs_hook=tidy)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source.name} is not valid JSON: {error}. Correct it in an editor.") from None
    if not isinstance(content, dict):
        raise InputError(f"{source.name} is not SigMF metadata: it holds no JSON object. Check the file.")
    return content


def stream_names(name: str, metadata: dict[str, Any]) -> list[Any]:
    """Return the recordings that a collection lists."""
    from sigmf import SigMFCollection

    fields = metadata.get("collection")
    streams = fields.get("core:streams") if isinstance(fields, dict) else None
    if not isinstance(streams, list) or not 1 <= len(streams) <= MAX_CHANNELS:
        raise InputError(
            f"{name} is not a SigMF collection. Its core:streams must list 1 to {MAX_CHANNELS} recordings."
        )
    # Before version 1.2 of the specification a stream was a list of its name and hash.
    streams = [s if isinstance(s, dict) else {"name": s[0] if isinstance(s, list) and s else s} for s in streams]
    return SigMFCollection(metadata={"collection": {"core:streams": streams}}, skip_checksums=True).get_stream_names()


def describe(name: str, metadata: dict[str, Any], find_data: Callable[[Any], Source], hints: Hints) -> Recording:
    """Return the recording that metadata describes. `find_data` is given the value of core:dataset."""
    from sigmf.sigmffile import SigMFFile, dtype_info

    fields = _checked_global(name, metadata)
    captures, offset = _checked_captures(name, metadata, fields, hints.warn)
    described = SigMFFile(metadata={"global": fields, "captures": [], "annotations": []})
    datatype, channels, rate = map(described.get_global_field, _ESSENTIALS)
    data = find_data(fields["core:dataset"])

    layout, frame = dtype_info(datatype), described.get_sample_size() * channels
    kind = SampleType.of(layout["component_dtype"])
    if not layout["is_complex"]:
        require_pairing(f"{name} ({datatype})", kind, hints, channels == 1 or channels % 2 == 0)
        channels = max(channels // 2, 1)
    elif hints.format and SampleType.named(hints.format).dtype != kind.dtype:
        hints.warn(f"--format is for raw files; {name} says {datatype}, and is read as that.")
    lengths = [later.start - capture.start for capture, later in pairwise(captures)]
    stretches = zip([0, *lengths, 0], [rate, *(capture.sample_rate for capture in captures)], strict=True)
    rate = one_rate(name, list(stretches), hints)
    runs = capture_runs(name, captures, offset, frame, data.size - fields["core:trailing_bytes"], rate, hints.warn)
    if str(kind) == "cf32" and is_garbage_as_float(data.read(runs[0].offset, min(runs[0].size, HEAD_BYTES))):
        hints.warn(f"{data.name} is implausible as cf32. Check core:datatype in {name}.")

    checks = [partial(_check_schema, name, metadata, hints.warn)]
    if isinstance(checksum := metadata["global"].get("core:sha512"), str):
        checks.append(partial(_check_sha512, data, checksum, hints.warn))
    link, sent = metadata["global"].get("mimoblind:link"), metadata["global"].get("mimoblind:packets_sent")
    counted = isinstance(sent, list) and all(type(count) is int and 0 <= count < ENDLESS for count in sent)
    recording = stored_recording(
        data,
        kind,
        channels,
        runs,
        hints.warn,
        files=(),
        format=f"SigMF {datatype}",
        sample_rate=rate,
        stamps=start_stamps(captures, offset, rate),
        packets_sent=tuple(sent) if counted else (),
        link=link if isinstance(link, dict) else None,
        bursts=_bursts(name, metadata, offset),
        checks=tuple(checks),
    )
    if recording.bursts and not recording.piped and recording.bursts[-1][0] > recording.length:
        hints.warn(f"{data.name} is cut off: it has {recording.length} samples, and annotations beyond them.")
    return recording


def _checked_global(name: str, metadata: dict[str, Any]) -> dict[str, Any]:
    """Return the global fields that reading needs, with their defaults."""
    fields = metadata.get("global")
    if not isinstance(fields, dict):
        raise InputError(f'{name} is not SigMF metadata: it has no "global" object. Check the file.')
    datatype = str(fields.get("core:datatype")).strip().lower()
    if not (match := _DATATYPE.fullmatch(datatype)):
        raise InputError(
            f"{name}: core:datatype = {fields.get('core:datatype')!r:.60} is not a SigMF type. "
            "Use one such as cf32_le, ci16_le, ci8 or cu8."
        )
    if not match[1] and not datatype.endswith("8"):
        datatype += "_le"  # early recordings name no byte order
    channels, rate = _count(name, fields, "core:num_channels", 1), _rate(name, fields)
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"{name}: core:num_channels = {channels} is not allowed. Use 1 to {MAX_CHANNELS}.")
    if fields.get("core:metadata_only") is True:
        raise InputError(f"{name} is marked core:metadata_only: it was shared without its samples. Get its data file.")
    dataset = fields.get("core:dataset")
    return {
        **dict(zip(_ESSENTIALS, (datatype, channels, rate), strict=True)),
        **{key: _count(name, fields, key, 0) for key in ("core:offset", "core:trailing_bytes")},
        "core:dataset": dataset if isinstance(dataset, str) else None,
    }


def _checked_captures(
    name: str, metadata: dict[str, Any], fields: dict[str, Any], warn: Warn
) -> tuple[list[Capture], int]:
    """Return the captures, counted from the data's first sample, and the number that the metadata gives it."""
    stated = _objects(name, metadata, "captures") or [{}]
    starts = [_count(name, capture, "core:sample_start", 0) for capture in stated]
    offset = fields["core:offset"] if fields["core:offset"] <= min(starts) else 0
    dates = [str(capture.get("core:datetime") or "") for capture in stated]
    if unread := [date for date in dates if date and not read_date(date)]:
        warn(f"{name}: core:datetime = {unread[0]!r:.60} is not an ISO 8601 time, so it is not used.")
    captures = [
        Capture(
            start=start - offset,
            header_bytes=_count(name, capture, "core:header_bytes", 0),
            global_index=None if capture.get(_INDEX) is None else _count(name, capture, _INDEX, 0),
            date=read_date(date),
            radio_time=read_seconds(str(capture.get("mimoblind:radio_time"))),
            frequency=_number(name, capture, "core:frequency"),
            sample_rate=_rate(name, capture),
        )
        for capture, start, date in zip(stated, starts, dates, strict=True)
    ]
    return sorted(captures, key=lambda capture: capture.start), offset


def _rate(name: str, fields: dict[str, Any]) -> float | None:
    rate = _number(name, fields, "core:sample_rate")
    if rate is not None and not 1e-6 <= rate <= MAX_SAMPLE_RATE:
        raise InputError(f"{name}: core:sample_rate = {rate:g} is not possible. Correct it, or remove it.")
    return rate


def _bursts(name: str, metadata: dict[str, Any], offset: int) -> tuple[tuple[int, int], ...]:
    marks = (
        (_count(name, mark, "core:sample_start", 0) - offset, _count(name, mark, "core:sample_count", 0))
        for mark in _objects(name, metadata, "annotations")
    )
    return tuple(sorted(mark for mark in marks if mark[0] >= 0))


def _objects(name: str, metadata: dict[str, Any], key: str) -> list[dict[str, Any]]:
    objects = metadata.get(key) or []
    if not isinstance(objects, list) or not all(isinstance(entry, dict) for entry in objects):
        raise InputError(f'{name}: "{key}" must be a list of objects. Correct it in an editor.')
    return objects


def _number(name: str, fields: dict[str, Any], key: str) -> float | None:
    value = fields.get(key)
    if value is None:
        return None
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool) and math.isfinite(float(value)):
            return float(value)
    raise InputError(f"{name}: {key} = {value!r:.60} is not a number. Write one such as 1000000 or 1e6.")


def _count(name: str, fields: dict[str, Any], key: str, default: int) -> int:
    value = fields.get(key)
    number = value if type(value) is int else _number(name, fields, key)
    if number is not None and not (0 <= number < ENDLESS and number == int(number)):
        raise InputError(f"{name}: {key} = {value!r:.60} is not allowed. Use a whole number that is not negative.")
    return default if number is None else int(number)


def _check_schema(name: str, metadata: dict[str, Any], warn: Warn) -> None:
    from sigmf.validate import validate

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            validate(metadata | {"annotations": (metadata.get("annotations") or [])[:_VALIDATED_ANNOTATIONS]})
    except Exception as error:  # the validator's errors have no common base
        warn(f"{name} can be read, but is not valid SigMF: {getattr(error, 'message', error)!s:.200}.")


def _check_sha512(data: Source, expected: str, warn: Warn) -> None:
    digest = hashlib.sha512()
    for raw in read_frames(data, [Run(0, data.size)], 1, 0, 1 << 20, warn):
        digest.update(raw.data)
    if digest.hexdigest() != expected.strip().lower():
        warn(f"{data.name} does not match its core:sha512: it was cut off or changed after it was described.")
