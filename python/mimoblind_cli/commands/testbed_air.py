"""`testbed --control air`: the keys, files and flags that its nodes get."""

from __future__ import annotations

import argparse
import random
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mimoblind import InputError, Link

from ..inputs.payloads import read_payload_file

if TYPE_CHECKING:
    from gnuradio.mimoblind.testbed.settings import Fault


def usual_air() -> dict[str, Any]:
    """Return the air of sensors that lie close together, and a collector on mains power."""
    from gnuradio.mimoblind.testbed.settings import USUAL_COLLECTOR_POWER, USUAL_NEIGHBOUR_SNR

    return {"neighbour_snr": USUAL_NEIGHBOUR_SNR, "collector_power": USUAL_COLLECTOR_POWER}


def node_flags(
    arguments: argparse.Namespace, link: Link, faults: Sequence[Fault], folder: Path, usual_packets: int
) -> list[list[str]]:
    """Make the keys and copy the files into `folder`. Return the collector's flags, then each sensor's."""
    from mimoblind.network.keys import make_keys
    from mimoblind.outputs import claim_outputs, writing

    if arguments.record and any(fault[:2] == ("restart", "collector") for fault in faults):
        raise InputError("a collector that restarts would write over its recording. Leave out --record.")
    contents, name = _contents(arguments, link, usual_packets), arguments.output or folder / "received"
    if arguments.output and arguments.force:  # the collector sees only copies of the inputs
        claim_outputs([f"{name}.tx{k}" for k in range(len(contents))], True, [arguments.link, *(arguments.data or ())])
    make_keys(folder / "keys")
    common = ["--control=air", f"--keys={folder / 'keys'}", f"--state={folder}"]
    flags = [[*common, f"--quorum={len(contents)}", f"--output={name}"]]
    flags += [[*common, "--max-beacon-age=0"] for _ in range(link.transmitters)]  # the air keeps a time of its own
    for index, content in enumerate(contents):
        with writing(path := folder / f"data{index}"):
            path.write_bytes(content)
        flags[index + 1].append(f"--data={path}")
    return flags


def _contents(arguments: argparse.Namespace, link: Link, usual_packets: int) -> list[bytes]:
    """Without --data, the sensors share --packets of random bytes between them."""
    from mimoblind.air_control.frames import FRAME_OVERHEAD
    from mimoblind.air_control.offers import MAX_FILE_BYTES

    if arguments.data and arguments.packets:
        raise InputError("with --control air, files are sent whole. Give --data or --packets, not both.")
    if arguments.data:
        if len(arguments.data) > link.transmitters:
            raise InputError(f"this link has {link.transmitters} sensors, so --data takes at most as many files.")
        return [read_payload_file(name) for name in arguments.data]
    packets, room = range(arguments.packets or usual_packets), link.packet_size - FRAME_OVERHEAD
    if len(packets) * room > MAX_FILE_BYTES:
        raise InputError(f"--packets may be at most {MAX_FILE_BYTES // room} for this link. Give fewer.")
    shares = (len(packets[index :: link.transmitters]) for index in range(link.transmitters))
    return [random.Random(index).randbytes(share * room) for index, share in enumerate(shares) if share]
