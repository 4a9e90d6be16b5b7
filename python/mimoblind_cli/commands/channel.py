"""Pass the bursts that tx wrote through a simulated channel, drawn afresh for each burst, into one recording."""

import argparse
from pathlib import Path

from mimoblind import InputError, Link, load_link
from mimoblind.outputs import claim_outputs

from ..console import terminal
from ..console.interrupts import unfinished
from ..flags import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_link(parser)
    parser.add_argument(
        "folders",
        metavar="DIR",
        nargs="+",
        type=Path,
        help="folder that tx wrote; further ones add interferers",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="RECORDING",
        required=True,
        help="SigMF recording to write; - for bare cf32 on standard output",
    )
    options.add_force(parser)
    options.add_channel_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from gnuradio.mimoblind import sigmf_sink, sigmf_source
    from gnuradio.mimoblind.runtime.flowgraph import Flowgraph
    from gnuradio.mimoblind.simulation.channel import FileChannel

    from mimoblind.recordings import open_recording, sigmf_paths
    from mimoblind.recordings.recorded_link import another_link

    link = load_link(arguments.link)
    paths = [path for folder in arguments.folders for path in _transmitter_files(link, folder)]
    sent = open_recording(paths, pad=True, warn=terminal.warn)
    if (sent.channels, sent.sample_rate) != (len(paths) * link.transmit_antennas, link.sample_rate):
        raise InputError(
            f"the bursts have {sent.channels / len(paths):g} antennas per transmitter at {sent.sample_rate} samples "
            "per second, which this link does not. Give the link file that tx was given."
        )
    if other := another_link(sent.link, link):
        terminal.warn(other)
    air = FileChannel(link, len(paths), vector=True, **options.channel_keys(arguments))
    interference = [Path(arguments.interference)] if arguments.interference else []
    claim_outputs(sigmf_paths(arguments.output), arguments.force, [*sent.files, *interference])
    sink = sigmf_sink(arguments.output, link.sample_rate, link.receive_antennas, link, overwrite=True, vector=True)
    parts = [open_recording(path, warn=lambda said_above: None) for path in paths[: link.transmitters]]
    if all(part.bursts for part in parts):
        sink.writer.set_packets_sent([len(part.bursts) for part in parts])
    graph = Flowgraph()
    graph.join([sigmf_source(sent)], air)
    graph.join([air], sink)
    with unfinished(sink.writer.data_path):
        graph.run_to_end()
    terminal.say(f"{sink.writer.meta_path}: {link.receive_antennas} antennas, {sink.writer.samples} samples")


def _transmitter_files(link: Link, folder: Path) -> list[Path]:
    paths = [folder / f"tx{k}.sigmf-meta" for k in range(link.transmitters)]
    for path in paths:
        if not path.is_file():
            raise InputError(f"{path} is missing. Write it with `mimoblind tx LINK FILE -o {folder}`.")
    return paths
