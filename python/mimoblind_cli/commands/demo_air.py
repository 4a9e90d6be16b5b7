"""`demo --control air`: one far sensor alone, then four together, and their goodput against distance."""

import argparse
from pathlib import Path

from mimoblind import InputError, load_link, make_link

from ..console import terminal
from ..flags import options

_DISTANCE = 310.0  # metres
_PACKETS = 200  # of all sensors together


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = "with --control air, also plot goodput against distance there; it takes some minutes"
    parser.add_argument("-o", "--output", metavar="DIR", type=Path, help=text)
    options.add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    from gnuradio.mimoblind.testbed import reach
    from gnuradio.mimoblind.testbed.settings import USUAL_COLLECTOR_POWER, USUAL_NEIGHBOUR_SNR

    from mimoblind.air_control.schedule import checked_link
    from mimoblind.outputs import claim_outputs
    from mimoblind.studies.plots import figure_paths, save_figure
    from mimoblind.studies.workers import Workers

    from ..console.air_table import network_table

    if arguments.text is not None or options.channel_keys(arguments):
        raise InputError("this demo has its own data and air. Choose others with `mimoblind testbed --control air`.")
    link = checked_link(load_link(arguments.link) if arguments.link else make_link(arguments.scheme or "cooperative"))
    if arguments.output:
        claim_outputs(figure_paths(reach.FIGURE_NAME, arguments.output), arguments.force)
    terminal.say_if_compiling(link.scheme)
    print(
        f"Simulated sensors {_DISTANCE:g} m from a collector with {link.receive_antennas} antennas, each heard at an "
        f"Es/N0 of {reach.snr_at(_DISTANCE):.1f} dB.\nThey hear each other at {USUAL_NEIGHBOUR_SNR:g} dB, and the "
        f"collector's beacon has {USUAL_COLLECTOR_POWER:g} dB more power than they have."
    )
    for sensors, title in ((1, "One sensor alone:"), (4, "Four sensors, each with a file of its own:")):
        print(f"\n{title}", flush=True)
        collector = reach.send_files(link.replace(transmitters=sensors, code="auto"), _DISTANCE, _PACKETS // sensors)
        terminal.console().print(network_table(collector))
    if not arguments.output:
        print("\nAdd -o DIR to plot goodput against distance.")
        return
    terminal.say("Measuring goodput against distance. This takes about ten minutes of CPU time, on all cores.")
    with Workers() as workers:
        save_figure(reach.goodput_figure(link, workers.map), arguments.output)
    print(f"The plot is {figure_paths(reach.FIGURE_NAME, arguments.output)[0]}")
