"""Show a recording's format, rate and length, and each antenna's level, DC and clipping."""

import argparse
import json
import math
from contextlib import closing
from typing import TYPE_CHECKING, Any

from mimoblind import InputError, make_link
from mimoblind.text import printable

from ..console.progress import Progress
from ..flags.recording_options import RECORDING_HELP, add_reading_flags, facts, reading_keys

if TYPE_CHECKING:
    from mimoblind.diagnosis.levels import AntennaLevel
    from mimoblind.recordings import Recording

JSON_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recordings", metavar="RECORDING", nargs="+", help=RECORDING_HELP)
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print one JSON object")
    form.add_argument("--print-link", action="store_true", help="print only the link file that the recording carries")
    add_reading_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from mimoblind.diagnosis.levels import LEVEL_COLUMNS, Levels, level_findings, level_rows
    from mimoblind.recordings import open_recording

    with closing(Progress()) as progress:
        keys = reading_keys(arguments)
        keys["keep_tuning"] = True  # a shift would hide DC and clipping
        recording = open_recording(arguments.recordings, warn=progress.warn, **keys)
        if arguments.print_link:
            if recording.link is None:
                raise InputError("this recording carries no link. Only those that mimoblind writes do.")
            print(make_link(**recording.link).to_toml(), end="")
            return
        levels = Levels(recording.channels, recording.quantum)
        for _ in recording.watched(lambda piece: levels.add(piece.samples)).pieces():
            progress.show(levels.samples, recording.length)
        for check in recording.checks:
            check()
    antennas = levels.antennas()
    findings = level_findings(antennas, recording.quantum)
    if arguments.json:
        print(json.dumps(_fields(recording, levels.samples, antennas) | {"warnings": progress.warnings + findings}))
        return
    _print_columns(list(facts(recording, levels.samples).items()), "<")
    print()
    _print_columns([LEVEL_COLUMNS, *level_rows(antennas)], ">")
    if findings:
        print("", *findings, sep="\n")


def _fields(recording: "Recording", length: int, antennas: "list[AntennaLevel]") -> dict[str, Any]:
    def rounded(decibels: float) -> float | None:
        return round(decibels, 2) if math.isfinite(decibels) else None

    return {
        "version": JSON_VERSION,
        "files": [str(file) for file in recording.files],
        "format": recording.format,
        "channels": recording.channels,
        "sample_rate": recording.sample_rate,
        "samples": length,
        "frequency": recording.frequency,
        "gaps": [{"sample": recording.origin + at, "lost": lost} for at, lost in recording.gaps],
        "annotations": len(recording.bursts),
        "link": recording.link,
        "antennas": [
            {
                "level_dbfs": rounded(antenna.level_db),
                "peak_dbfs": rounded(antenna.peak_db),
                "dc": [antenna.dc.real, antenna.dc.imag],
                "clipped": antenna.clipped,
            }
            for antenna in antennas
        ],
    }


def _print_columns(rows: list[Any], alignment: str) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            printable("  ".join(f"{cell:{alignment}{width}}" for cell, width in zip(row, widths, strict=True)).rstrip())
        )
