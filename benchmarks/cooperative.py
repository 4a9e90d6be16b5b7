"""The whole of `mimoblind rx` against a bank of in-tree correlators, on the same samples in the same run."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from baseline import correlator_bank_rate
from gnuradio.mimoblind.simulation.speed import half_busy_traffic, record

from mimoblind import cooperative
from mimoblind.cooperative import demodulator, receiver
from mimoblind.cooperative.acquisition import Arrival
from mimoblind.cooperative.frames import Part, PayloadFrame
from mimoblind.receiving.soft_symbols import SoftSymbols
from mimoblind.receiving.window import Window
from mimoblind.recordings import open_recording
from mimoblind.studies.trials import run_trial

# The name, the link's keys, the seconds recorded, and the silent sensors
CASES: list[tuple[str, dict[str, Any], float, tuple[int, ...]]] = [
    ("2x2", {}, 30.0, ()),
    ("2x2 LDPC", {"fec": "ldpc"}, 30.0, ()),
    ("2x2 idle", {}, 30.0, (0, 1)),
    ("4x4", {"transmitters": 4, "receive_antennas": 4}, 6.0, ()),
]
ROUNDS = 5
RUNS = 4  # of rx in each round, which then meet as many of the machine's changes of speed as the baseline does
LEAD_IN = 0.5  # seconds of the recording; a run that stops there gives the time of start-up


def rx(folder: Path, *flags: str) -> tuple[float, float, int]:
    """Return the seconds that one run takes on the clock and of the CPU, and its good packets."""
    command = [sys.executable, "-m", "mimoblind_cli", "rx", "link.toml", "traffic", "--json", *flags]
    with open(folder / "packets.jsonl", "w+") as lines:
        began, before = time.perf_counter(), os.times()
        subprocess.run(command, cwd=folder, stdout=lines, stderr=subprocess.DEVNULL, check=True)
        seconds, after = time.perf_counter() - began, os.times()
        cpu = after.children_user + after.children_system - before.children_user - before.children_system
        lines.seek(0)
        return seconds, cpu, sum('"crc_ok": true' in line for line in lines)


def rx_without_start_up(folder: Path) -> tuple[float, float, float, float]:
    """Return the means of what `rx` does, with the times counted from LEAD_IN; and the seconds of start-up."""
    start_up, whole = np.mean([(rx(folder, f"--stop={LEAD_IN}"), rx(folder)) for _ in range(RUNS)], axis=0)
    return whole[0] - start_up[0], whole[1] - start_up[1], whole[2], start_up[0]


def fast_pass_gain() -> float:
    """Return the CPU time that the shared path alone takes for clean bursts, over that of the fast pass."""
    link = cooperative.Link(sounding=False)
    with mock.patch.object(receiver, "demodulate_quickly", wraps=demodulator.demodulate_quickly) as spy:
        run_trial(link, 100, snr=12, combined=True)
    bursts = [call.args for call in spy.call_args_list if isinstance(call.args[3].frame, PayloadFrame)]

    def shared_path(link: cooperative.Link, samples: np.ndarray, arrival: Arrival, part: Part) -> SoftSymbols:
        assert isinstance(part.frame, PayloadFrame)
        window, part = Window.of_burst(samples, link, None), part.frame.part(part.alphabet, header_known=True)
        return demodulator.decode_afresh(link, window, arrival, part)[0].decoder

    def seconds(demodulate: Callable) -> float:
        began = time.process_time()
        assert sum(demodulate(*burst).message is not None for burst in bursts) > 0.95 * len(bursts)
        return time.process_time() - began

    return float(np.median([seconds(shared_path) / seconds(demodulator.demodulate_quickly) for _ in range(ROUNDS)]))


def main() -> None:
    print(f"the shared path alone takes {fast_pass_gain():.0f} times as long for a burst as the fast pass")
    rates_heading = f"{'MS/s':>7}{'per CPU s':>11}{'baseline':>10}"
    print(f"{'case':10}{rates_heading}{'ratio':>7}{'its range':>13}{'lost':>8}{'start-up':>10}")
    for name, keys, seconds, silent in CASES:
        link = cooperative.Link(**keys)
        traffic = half_busy_traffic(link, seconds, snr=12, combined=True, silent=silent)
        with tempfile.TemporaryDirectory() as place:
            folder, data = Path(place), Path(place, "traffic.sigmf-data")
            (folder / "link.toml").write_text(link.to_toml())
            record(traffic, data)
            samples = (open_recording(data).length or 0) - LEAD_IN * link.sample_rate
            rounds = []
            for _ in range(ROUNDS):
                clock, cpu, good, start_up = rx_without_start_up(folder)
                ours, baseline = samples / clock, correlator_bank_rate(link, data)
                rounds.append((ours, samples / cpu, baseline, ours / baseline, good, start_up))
        *rates, ratio, delivered, start_up = np.median(rounds, axis=0)
        cells = "".join(f"{rate / 1e6:{width}.2f}" for rate, width in zip(rates, (7, 11, 10), strict=True))
        lost = "" if silent else f"{1 - delivered / traffic.slots:.2%}"
        least, most = np.quantile(rounds, [0, 1], axis=0)[:, 3]
        print(f"{name:10}{cells}{ratio:7.1f}{f'{least:.1f} to {most:.1f}':>13}{lost:>8}{start_up:8.1f} s", flush=True)


if __name__ == "__main__":
    main()
