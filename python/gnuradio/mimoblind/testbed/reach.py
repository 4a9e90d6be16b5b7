"""How far a network with air control reaches: its goodput against distance, with all its airtime counted."""

import math
import random
from collections.abc import Sequence
from functools import partial

from mimoblind import Link
from mimoblind.air_control.collector import AirCollector
from mimoblind.air_control.frames import FRAME_OVERHEAD
from mimoblind.studies.figures import Curve, Figure, Interval, ParallelMap, Role, rate_interval

from .in_process import SimulatedNetwork
from .settings import USUAL_COLLECTOR_POWER, USUAL_NEIGHBOUR_SNR, AirSettings

SNR_AT_100_M, PATH_LOSS_EXPONENT = 12.0, 3.0  # dB per antenna from one sensor; as in a built-up area
FIGURE_NAME = "goodput"
DISTANCES = (100, 150, 200, 250, 300, 350, 400, 450, 500, 600)  # metres
_CURVES: dict[int, Role] = {1: "baseline", 2: "paper", 4: "default"}  # by number of sensors
_SETTLING, _MEASURED = 3.0, 4.0  # seconds
_PATIENCE = 30  # slots per packet, after which a transfer is given up


def snr_at(distance: float) -> float:
    """Return a sensor's Es/N0 per antenna of a collector so many metres away, in dB."""
    return SNR_AT_100_M - 10 * PATH_LOSS_EXPONENT * math.log10(distance / 100)


def send_files(link: Link, distance: float, packets: int, seed: int = 0) -> AirCollector:
    """Let each sensor send a file of so many packets, and return the collector once all are whole."""
    network, collector = _network(link, distance, packets, seed)
    seconds = _SETTLING + _PATIENCE * packets * link.transmitters * collector.schedule.slot_seconds
    network.run(seconds, lambda: collector.protocol.files_are_in(link.transmitters))
    return collector


def goodput_figure(link: Link, parallel_map: ParallelMap, distances: Sequence[float] = DISTANCES) -> Figure:
    points = [(sensors, distance) for sensors in _CURVES for distance in distances]
    rates = iter(parallel_map(partial(_goodput, link), points))
    curves = [
        Curve(f"{sensors} sensor{'s' * (sensors > 1)}", role, distances, [next(rates) for _ in distances])
        for sensors, role in _CURVES.items()
    ]
    return Figure(
        name=FIGURE_NAME,
        title="Goodput of the whole network, with beacons and sharing counted",
        x_label=f"Distance, m (Es/N0 of {SNR_AT_100_M:g} dB at 100 m, path-loss exponent {PATH_LOSS_EXPONENT:g})",
        y_label="Goodput, kbit/s",
        curves=curves,
    )


def _goodput(link: Link, point: tuple[int, float]) -> Interval:
    """Return the kbit/s that so many sensors, whose files never end, deliver from a distance."""
    network, collector = _network(link.replace(transmitters=point[0], code="auto"), point[1], packets=2000, seed=0)
    counts, slot_seconds = [], collector.schedule.slot_seconds
    for seconds in (_SETTLING, _MEASURED):
        network.run(seconds)
        counts.append(sum(member.tally.originated for member in collector.protocol.members))
    slots, packets = round(_MEASURED / slot_seconds), counts[1] - counts[0]
    most = 8e-3 * (link.packet_size - FRAME_OVERHEAD) / slot_seconds
    return rate_interval(min(packets, slots), slots).map(lambda share: share * most)


def _network(link: Link, distance: float, packets: int, seed: int) -> tuple[SimulatedNetwork, AirCollector]:
    air = AirSettings(
        snr=snr_at(distance), neighbour_snr=(USUAL_NEIGHBOUR_SNR,), collector_power=USUAL_COLLECTOR_POWER, seed=seed
    )
    network = SimulatedNetwork(link, air)
    for index in range(link.transmitters):
        network.start_sensor(index, data=random.Random(index).randbytes(packets * (link.packet_size - FRAME_OVERHEAD)))
    return network, network.start_collector()
