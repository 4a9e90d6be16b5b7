"""Compare methods on one recording. The packets that any of them decodes stand in for the truth."""

import argparse
from dataclasses import replace
from pathlib import Path

from mimoblind import load_link

from ..console import terminal
from ..flags import options
from ..flags.recording_options import add_reading_flags
from ..flags.vary import varied_keys
from ..outputs.sweep_table import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_link(parser)
    parser.add_argument("recordings", metavar="RECORDING", nargs="+", help="one recording, or one file per antenna")
    parser.add_argument("--own", metavar="RECORDING", help="for duplex: what this node sent")
    parser.add_argument(
        "--vary",
        metavar="KEY=VALUES",
        action="append",
        help="method=A,B, another of the receiver's keys, or snr=FROM:TO:STEP to add noise (every method)",
    )
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="of the added noise (0)")
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=options.output_folder, default=Path("compare"), help="folder (compare)"
    )
    options.add_force(parser)
    add_reading_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from mimoblind.recordings import tune
    from mimoblind.recordings.reader import time_range
    from mimoblind.recordings.recorded_link import another_link
    from mimoblind.studies import compare

    from ..inputs.own_recording import open_antennas_and_own, own_start, with_own

    link, vary, said = load_link(arguments.link), varied_keys(arguments.vary or ()), set()

    def warn_once(text: str) -> None:  # the recording is read once per point
        if text not in said:
            said.add(text)
            terminal.warn(text)

    whole, own = open_antennas_and_own(link, arguments, warn_once)
    if other := another_link(whole.link, link):
        warn_once(other)
    rate = whole.sample_rate or link.sample_rate
    stored = time_range(replace(whole, sample_rate=rate), arguments.start, arguments.stop)
    recording = tune(stored, resample_to=link.sample_rate)
    if own is not None:
        recording = with_own(recording, own, own_start(own, whole.gaps, stored.origin) / rate, warn_once)
    terminal.say_if_compiling(link.scheme)
    with terminal.console(stderr=True).status("finding the packets") as status:
        points = compare(
            link,
            recording,
            vary,
            arguments.output,
            seed=arguments.seed,
            overwrite=arguments.force,
            progress=lambda done: status.update(f"{len(done)} points done"),
        )
    print_table(points)
    terminal.say(f"wrote {arguments.output / 'compare.csv'}, .png and .pdf")
