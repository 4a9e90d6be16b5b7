"""The base station against real time, and its cost against antennas, as a block in a flowgraph."""

import tempfile
import time
from pathlib import Path

import numpy as np
from gnuradio.mimoblind.simulation.speed import record, time_replay

from mimoblind import multicell
from mimoblind.phy.pulses import shaped_length
from mimoblind.studies.multicell_model import Cells
from mimoblind.studies.multicell_traffic import CellTraffic
from mimoblind.studies.trials import score

CASES = [(8, 1), (8, 2), (4, 1), (16, 2), (32, 2), (64, 2), (128, 2)]  # antennas, cells; costs are over the first's
METHODS = ("refined", "evd_ilsp", "pilot_ilsp")


def packet_link() -> None:
    print("3 users per cell, 128 bytes of coded QPSK, 1 MS/s, Es/N0 15 dB, bursts half the time")
    print(f"{'antennas':>8}{'cells':>7}{'x real time':>13}{'per CPU s':>13}{'cost':>7}{'lost':>8}{'wrong':>7}")
    core_rates = []
    for antennas, cells in CASES:
        link = multicell.Link(receive_antennas=antennas, sounding=False)
        gap = shaped_length(link.burst_symbols, link.samples_per_symbol)
        traffic = CellTraffic(link, min(2400 // antennas, 300), cells, gap, snr=15)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "traffic")
            record(traffic, path)
            rate, cpu_rate, packets = time_replay(link, path, repeats=3)
        core_rates.append(cpu_rate)
        tally = score(traffic, packets)
        print(
            f"{antennas:8}{cells:7}{rate / link.sample_rate:13.2f}{core_rates[-1] / link.sample_rate:13.2f}"
            f"{core_rates[0] / core_rates[-1]:7.1f}{tally.loss_rate:8.2%}{tally.wrong:7}"
        )


def estimator() -> None:
    print("\nCost of multicell.estimate on the paper's block, over that of refined with 8 antennas")
    print(f"{'antennas':>8}" + "".join(f"{method:>12}" for method in METHODS))
    costs = []
    for antennas in (8, 16, 32, 64, 128):
        cells, random = Cells(antennas), np.random.default_rng(0)
        blocks = [cells.draw(random) for _ in range(30)]
        for method in METHODS:
            began = time.process_time()
            for block in blocks:
                training = block.reused if method == "pilot_ilsp" else block.short
                multicell.estimate(block.received, *training, noise_var=1, gains=cells.gains, method=method)
            costs.append(time.process_time() - began)
        print(f"{antennas:8}" + "".join(f"{cost / costs[0]:12.2f}" for cost in costs[-len(METHODS) :]))


if __name__ == "__main__":
    packet_link()
    estimator()
