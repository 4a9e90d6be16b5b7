"""Run the collector and sensor commands as separate processes on simulated radios, joined by a simulated air.

Each radio has its own oscillator and time origin. Time is simulated, so every machine gives the same result.
"""

import argparse
import dataclasses
import sys
from pathlib import Path

from mimoblind import InputError, load_link

from ..console import terminal
from ..flags import options, radio_options
from . import collector

_USUAL_PACKETS = 100
_LONGEST_STEP = 0.05  # seconds; a node hands its radio the bursts of a fifth of a second or more
_AIR_FLAGS = ("snr", "ppm", "oscillators", "linewidth", "max_latency", "rician_k", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from gnuradio.mimoblind.testbed.settings import AirSettings

    options.add_link(parser)
    collector.add_traffic(parser, f"default: {_USUAL_PACKETS}, or all the data")
    parser.add_argument("--feed", metavar="ADDRESS", default="off", help="publish packets there, for other programs")
    radio_options.add_sync(parser)
    air = parser.add_argument_group("simulated air")
    air.add_argument("--frequency", metavar="HZ", type=radio_options.positive, default=915e6, help="carrier (915e6)")
    for field in (field for field in dataclasses.fields(AirSettings) if field.name in _AIR_FLAGS):
        is_list = field.default == ()
        air.add_argument(
            f"--{field.name.replace('_', '-')}",
            metavar="X,X,..." if is_list else "X",
            type=radio_options.numbers if is_list else type(field.default),
            default=field.default,
            help=field.metadata["help"] + ("" if is_list else " (%(default)s)"),
        )
    air.add_argument("--gpsdo", action="store_true", help="lock every radio to GPS, in frequency and time")
    air.add_argument(
        "--fault",
        metavar="KIND:NODE@SLOT",
        action="append",
        default=[],
        help="overflow, fade, kill or restart, as in kill:sensor1@40 or overflow:collector@60; may be repeated",
    )
    options.add_interference_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    link = load_link(arguments.link)

    from gnuradio.mimoblind.testbed.processes import Testbed
    from gnuradio.mimoblind.testbed.settings import COLLECTOR, AirSettings, parse_fault

    from mimoblind.channel.recorded_interference import load_interference
    from mimoblind.sync.beacon import offset_reach
    from mimoblind.sync.schedule import make_schedule
    from mimoblind.sync.settings import SyncSettings

    air = AirSettings.from_mapping(options.given_keys(arguments, AirSettings))
    air.check_band(link.sample_rate)
    if air.interference:  # the air's own process could not say what is wrong with it
        load_interference(air, link.sample_rate, link.receive_antennas)
    faults = [parse_fault(text, link.transmitters) for text in arguments.fault]
    terminal.say_if_compiling(link.scheme)
    schedule = make_schedule(link, SyncSettings.from_mapping(radio_options.sync_keys(arguments)))
    if len(air.oscillators) not in (0, link.transmitters + 1):
        raise InputError(f"--oscillators needs {link.transmitters + 1} values: the collector's, then each sensor's.")
    apart = max(air.oscillators) - min(air.oscillators) if air.oscillators else 2 * air.ppm
    reach = offset_reach(link.sample_rate, arguments.frequency)
    if not arguments.gpsdo and 1e-6 * apart * arguments.frequency > reach:
        raise InputError(
            f"oscillators {apart:g} ppm apart are beyond the {reach:.0f} Hz within which a beacon is found at this "
            "rate and frequency. Lower --ppm or --frequency, raise sample_rate, or use --gpsdo."
        )
    has_pps = arguments.gpsdo or arguments.sync == "time"
    plan = {
        "link": link.to_dict(),
        "settings": dataclasses.asdict(air),
        "step": min(schedule.lead / 5, _LONGEST_STEP),
        "slot": schedule.slot_seconds,
        "wiring": {"pps": has_pps, "reference": arguments.gpsdo},
        "faults": faults,
    }
    radio = [f"--frequency={arguments.frequency!r}"]
    radio += (
        ["--clock-source=gpsdo", "--time-source=gpsdo"] if arguments.gpsdo else ["--time-source=external"] * has_pps
    )
    # Long enough for every sensor to join, with all its probes lost, and for the faults to have had their turn
    slots = (10 + link.transmitters) * schedule.round_trip + max([fault.slot for fault in faults], default=0)
    timeout = round(3 + slots * schedule.slot_seconds)

    with Testbed(terminal.say) as testbed:
        link_file = testbed.folder / "link.toml"
        link_file.write_text(link.to_toml())

        def command(name: str) -> list[str]:
            if name == COLLECTOR:
                own = [f"--bind={testbed.control_address}", f"--quorum={link.transmitters}", f"--timeout={timeout}"]
                own += _collector_flags(arguments)
            else:
                own = [f"--index={name.removeprefix('sensor')}", f"--collector={testbed.control_address}"]
            program = [sys.executable, "-m", "mimoblind_cli", name.rstrip("0123456789"), str(link_file)]
            return [*program, f"--usrp={testbed.device(name)}", *radio, *own]

        return 1 if (status := testbed.run(plan, command)) < 0 else status


def _collector_flags(arguments: argparse.Namespace) -> list[str]:
    from mimoblind.outputs import claim_outputs

    if arguments.output is not None and arguments.output.exists():
        claim_outputs([arguments.output], arguments.force, [arguments.link])  # the collector sees only a copy
    values = {key: getattr(arguments, key) for key in ("packets", "output", "record", "feed", "sync", "slot", "lead")}
    values["packets"] = arguments.packets or (None if arguments.data else _USUAL_PACKETS)
    flags = [f"--{key}={value}" for key, value in values.items() if value is not None]
    switches = ("json", "force", "no_feedback", "require_complete")
    flags += [f"--{key.replace('_', '-')}" for key in switches if getattr(arguments, key)]
    files = [name if name == "-" else str(Path(name).absolute()) for name in arguments.data or ()]
    return flags + (["--data", *files] if files else [])
