"""Cut files into packets and write each transmitter's bursts as DIR/tx0.sigmf-meta, DIR/tx1.sigmf-meta, ...

With --usrp, --soapy or --zmq-out it sends one FILE instead, as transmitter --index. Such bursts are not aligned with
any other transmitter's: `mimoblind sensor` does that.
"""

import argparse
import shutil
from pathlib import Path

from mimoblind import InputError, Link, load_link
from mimoblind.outputs import claim_outputs
from mimoblind.quantities import size_text

from ..console import terminal
from ..console.interrupts import unfinished
from ..flags import options
from ..inputs.payloads import cut, read_payload_files
from . import tx_live


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_link(parser)
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="+",
        help="the sensors' common data, or one file per transmitter; - is standard input",
    )
    parser.add_argument("-o", "--output", metavar="DIR", type=options.output_folder, help="folder to write to")
    parser.add_argument("--gap", metavar="SAMPLES", type=int, default=1000, help="silence around bursts (1000)")
    options.add_force(parser)
    tx_live.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    link = load_link(arguments.link)
    if tx_live.is_requested(arguments):
        tx_live.transmit(link, arguments)
        return
    contents = read_payload_files(link, arguments.files)

    from gnuradio.mimoblind import sigmf_sink, transmitter
    from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

    from mimoblind.recordings import sigmf_paths

    senders = [transmitter(link, k, arguments.gap, packets=cut(link, data)) for k, data in enumerate(contents)]
    names = [arguments.output / f"tx{k}" for k in range(link.transmitters)]
    claim_outputs([path for name in names for path in sigmf_paths(name)], arguments.force, arguments.files)
    _check_room(link, contents, arguments.gap, arguments.output)
    graph = Flowgraph()
    for sender, name in zip(senders, names, strict=True):
        graph.join([sender], sigmf_sink(name, link.sample_rate, link.transmit_antennas, link, overwrite=True))
    with unfinished(*(f"{name}.sigmf-data" for name in names)):
        graph.run_to_end()
    for sender, name in zip(senders, names, strict=True):
        terminal.say(f"{name}.sigmf-meta: {sender.sent} bursts")


def _check_room(link: Link, contents: list[bytes], gap: int, folder: Path) -> None:
    from mimoblind import make_transmitter

    burst = make_transmitter(link).burst(bytes(link.packet_size))
    bursts = sum(-(-len(data) // link.packet_size) for data in contents)
    needed, free = (
        bursts * len(burst) * (burst.shape[1] + gap) * burst.itemsize,
        shutil.disk_usage(folder).free,
    )
    if needed > free:
        raise InputError(
            f"the bursts need {size_text(needed)} and {folder} has {size_text(free)} free. "
            "Send less, shorten --gap, or choose another disk."
        )
