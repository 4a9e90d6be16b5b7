"""Packets lost in a shared band with the front end off and on, and what it costs in clean air.

Every link sends 128 bytes of coded QPSK at 1 MS/s through Rayleigh fading. Levels are over one transmitter's mean
power per antenna. The real captures are read from MIMOBLIND_DATA, by default ../shared/data.
"""

import argparse
import math
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from mimoblind import make_link, make_receiver
from mimoblind.link import Link
from mimoblind.studies.trials import Traffic, score

DATA = Path(os.environ.get("MIMOBLIND_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
# Each scheme's Es/N0 in dB for the table, and one near its threshold, at which clean air loses some packets
SNRS = {"cooperative": (12, 0), "correlative": (22, 9), "matrix": (18, 5), "multicell": (15, -3), "duplex": (22, 9)}
CONDITIONS: dict[str, dict[str, Any]] = {
    "clean": {},
    "tone": {"tone": 30},
    "neighbour": {"neighbour": 40},
    "jammer": {"jammer": 20},
    "foreign_packet": {"foreign_packet": 15},
    "impulses": {"impulses": 30},
    "gain_step": {"gain_step": 6},
}
DUPLEX_CONDITIONS: dict[str, dict[str, Any]] = {
    "clean": {},
    "tone": {"tone": 20},
    "neighbour": {"tone": 25, "tone_frequency": 460e3},  # only a tone fits beside its carriers
    "impulses": {"impulses": 30},
}
CAPTURES = {
    "enocean": "ism-bursts/enocean.cf32",
    "homematic": "ism-bursts/homematic.cs16",
    "esaver": "ism-bursts/esaver.cs8",
    "adsb": "adsb-cu8/modes1.cu8",
}
ROWS = (*CONDITIONS, *CAPTURES, "sensitivity", "cpu")
RUN = 25  # slots; each run draws the interferers' frequencies and directions anew


def losses(link: Link, packets: int, **channel: Any) -> tuple[float, float]:
    """Return the share of the packets that is lost with the front end off, and on, from the same samples."""
    runs = math.ceil(packets / len(link.senders) / RUN)
    lost = [0.0, 0.0]
    for seed in range(runs):
        traffic = Traffic(link, RUN, seed=seed, **channel)
        samples = traffic.samples()
        for on in (False, True):
            receiver = make_receiver(link.replace(front_end=on))
            lost[on] += score(traffic, receiver.process(samples) + receiver.flush()).loss_rate / runs
    return lost[0], lost[1]


def cpu_ratio(link: Link, snr: float) -> float:
    """Return the receiver's CPU time in clean air with the front end, over that without."""
    samples = Traffic(link, 60, snr=snr).samples()
    pieces, seconds = np.hsplit(samples, range(16384, samples.shape[1], 16384)), []
    for on in (False, True) * 7:
        receiver = make_receiver(link.replace(front_end=on))
        began = time.process_time()
        for piece in pieces:
            receiver.process(piece)
        seconds.append(time.process_time() - began)
    return float(np.median(np.divide(seconds[1::2], seconds[::2])))


def cell(row: str, scheme: str, packets: int, redraw: bool) -> str:
    link, (snr, weak) = make_link(scheme, sounding=False), SNRS[scheme]
    conditions = DUPLEX_CONDITIONS if scheme == "duplex" else CONDITIONS
    if row == "cpu":
        return f"x {cpu_ratio(link, snr):.2f}"
    if row == "sensitivity":
        channel: dict[str, Any] = {"snr": weak}
    elif row in CAPTURES and (DATA / CAPTURES[row]).exists():
        channel = {"snr": snr, "interference": str(DATA / CAPTURES[row]), "interference_level": 20}
        channel["interference_rate"] = 2e6 if row == "adsb" else 0  # the others do not state theirs
    elif row in conditions:
        channel = {"snr": snr, **conditions[row]}
    else:
        return "-"
    if (row, scheme) == ("jammer", "correlative"):  # two users leave two antennas none to spare
        link = link.replace(receive_antennas=4)
    off, on = losses(link, packets, redraw_interferers=redraw, **channel)
    return f"{off:.1%} -> {on:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS)
    parser.add_argument("--schemes", nargs="+", choices=SNRS, default=list(SNRS))
    parser.add_argument("--packets", type=int, default=300, help="in each cell")
    parser.add_argument("--redraw", action="store_true", help="the interferers change direction with every burst")
    arguments = parser.parse_args()

    print(f"{'lost, off -> on':16}" + "".join(f"{make_link(scheme)!s:>19}" for scheme in arguments.schemes))
    for row in arguments.rows:
        cells = (cell(row, scheme, arguments.packets, arguments.redraw) for scheme in arguments.schemes)
        print(f"{row:16}" + "".join(f"{text:>19}" for text in cells), flush=True)


if __name__ == "__main__":
    main()
