"""Run the collector and sensor commands as separate processes on simulated radios, joined by a simulated air.

Each radio has its own oscillator and time origin. Time is simulated, so every machine gives the same result.
With --control air, sensor K sends the Kth FILE of --data, those without one only help, and the keys are made afresh.
"""

import argparse
import dataclasses
import sys
from pathlib import Path

from mimoblind import InputError, load_link

from ..console import terminal
from ..flags import air_options, options, radio_options
from . import collector, testbed_air

_USUAL_PACKETS = 100
_LONGEST_STEP = 0.05  # seconds; a node hands its radio the bursts of a fifth of a second or more
_AIR_FLAGS = ("snr", "loss", "ppm", "oscillators", "linewidth", "max_latency", "rician_k", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from gnuradio.mimoblind.testbed.settings import USUAL_COLLECTOR_POWER, USUAL_NEIGHBOUR_SNR, AirSettings

    options.add_link(parser)
    collector.add_traffic(parser, f"default: {_USUAL_PACKETS}, or all the data")
    parser.add_argument("--feed", metavar="ADDRESS", default="off", help="publish packets there, for other programs")
    air_options.add_control(parser)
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
    air.add_argument(
        "--neighbour-snr",
        metavar="X,X,...",
        type=radio_options.numbers,
        help=f"Es/N0 at which each sensor hears the others, dB ({USUAL_NEIGHBOUR_SNR:g} with --control air)",
    )
    air.add_argument(
        "--collector-power",
        metavar="X",
        type=float,
        help=f"the collector's transmit power over a sensor's, dB (0; with --control air, {USUAL_COLLECTOR_POWER:g})",
    )
    options.add_mobile_flags(air)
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
    link, is_air = load_link(arguments.link), air_options.uses_air(arguments, feed="off")

    from gnuradio.mimoblind.testbed.processes import Testbed
    from gnuradio.mimoblind.testbed.settings import COLLECTOR, AirSettings, parse_fault

    from mimoblind.air_control.schedule import make_air_schedule
    from mimoblind.channel.mobile_settings import asks_for_profile
    from mimoblind.channel.propagation import prepare
    from mimoblind.channel.recorded_interference import load_interference
    from mimoblind.sync.beacon import offset_reach
    from mimoblind.sync.schedule import make_schedule
    from mimoblind.sync.settings import SyncSettings

    keys = (testbed_air.usual_air() if is_air else {}) | options.given_keys(arguments, AirSettings)
    air = AirSettings.from_mapping(keys)
    air.check_mobility(link, link.transmitters)
    air.check_band(link.sample_rate)
    if asks_for_profile(keys, link) or air.doppler:
        prepare()  # here, since the radios would give up on an air that stopped to compile
    if air.interference:  # the air's own process could not say what is wrong with it
        load_interference(air, link.sample_rate, link.receive_antennas)
    faults = [parse_fault(text, link.transmitters, collector_restarts=is_air) for text in arguments.fault]
    terminal.say_if_compiling(link.scheme)
    sync = SyncSettings.from_mapping(radio_options.sync_keys(arguments))
    schedule = make_air_schedule(link, sync) if is_air else make_schedule(link, sync)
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

        if is_air:
            flags = testbed_air.node_flags(arguments, link, faults, testbed.folder, _USUAL_PACKETS)
        else:
            flags = _node_flags(arguments, link.transmitters, testbed.control_address)
        flags[0] += [f"--timeout={timeout}", *_collector_flags(arguments)]

        def command(name: str) -> list[str]:
            index = -1 if name == COLLECTOR else int(name.removeprefix("sensor"))
            own = flags[index + 1] + [f"--index={index}"] * (index >= 0)
            program = [sys.executable, "-m", "mimoblind_cli", name.rstrip("0123456789"), str(link_file)]
            return [*program, f"--usrp={testbed.device(name)}", *radio, *own]

        return 1 if (status := testbed.run(plan, command)) < 0 else status


def _node_flags(arguments: argparse.Namespace, sensors: int, address: str) -> list[list[str]]:
    """Return the flags for control over IP: the collector's, then each sensor's."""
    from mimoblind.outputs import claim_outputs

    if arguments.output is not None and arguments.output.exists():
        claim_outputs([arguments.output], arguments.force, [arguments.link])  # the collector sees only a copy
    packets = arguments.packets or (None if arguments.data else _USUAL_PACKETS)
    values = {
        "bind": address,
        "quorum": sensors,
        "feed": arguments.feed,
        "packets": packets,
        "output": arguments.output,
    }
    flags = [f"--{key}={value}" for key, value in values.items() if value is not None]
    files = [name if name == "-" else str(Path(name).absolute()) for name in arguments.data or ()]
    return [flags + (["--data", *files] if files else []), *([f"--collector={address}"] for _ in range(sensors))]


def _collector_flags(arguments: argparse.Namespace) -> list[str]:
    values = {key: getattr(arguments, key) for key in ("record", "sync", "slot", "lead")}
    flags = [f"--{key}={value}" for key, value in values.items() if value is not None]
    switches = ("json", "force", "no_feedback", "require_complete")
    return flags + [f"--{key.replace('_', '-')}" for key in switches if getattr(arguments, key)]
