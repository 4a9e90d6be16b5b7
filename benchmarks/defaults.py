"""The README's figures: each scheme's default link in its default channel, at the default SNR and at a low one.

`loss` counts lost packets. `speed` runs `mimoblind bench` at the same SNRs, and needs a quiet machine.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from mimoblind import Link, make_link
from mimoblind.channel import Channel
from mimoblind.studies.trials import run_trial

LOW_SNR = {"cooperative": 3, "correlative": 12, "matrix": 5, "multicell": -2, "duplex": 10}  # dB


def cases() -> Iterator[tuple[Link, dict[str, Any]]]:
    """Yield each link with the keys of a channel."""
    for scheme, low in LOW_SNR.items():
        link = make_link(scheme, sounding=False)
        default = Channel(link).settings
        yield link, {"snr": default.snr}
        # A duplex node's own signal stays as far over the noise as it was.
        yield link, {"snr": low} | ({"powers": (default.powers[0] + default.snr - low, 0)} if link.own_antennas else {})


def print_loss(packets: int) -> None:
    print(f"{'link':20}{'SNR, dB':>8}{'lost':>7}{'of':>7}{'wrong':>7}")
    for link, channel in cases():
        tally = run_trial(link, -(-packets // len(link.senders)), **channel)
        print(f"{link!s:20}{channel['snr']:8g}{tally.lost:7}{tally.sent:7}{tally.wrong:7}", flush=True)


def print_speed() -> None:
    print(f"{'link':20}{'SNR, dB':>8}{'MS/s':>7}{'latency, ms':>13}{'memory, MB':>12}   medians of three, 50% duty")
    for link, channel in cases():
        flags = [
            f"--snr={channel['snr']}",
            *(["--powers", *map(str, channel["powers"])] if "powers" in channel else []),
        ]
        command = [sys.executable, "-m", "mimoblind_cli", "bench", link.scheme, "--json", *flags]
        speed = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        rate, latency, memory = speed["sample_rate"] / 1e6, speed["latency_seconds"] * 1e3, speed["memory_bytes"] / 1e6
        print(f"{link!s:20}{channel['snr']:8g}{rate:7.2f}{latency:13.1f}{memory:12.0f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=("loss", "speed"))
    parser.add_argument("--packets", type=int, default=3000, help="in each case of loss")
    arguments = parser.parse_args()
    if arguments.mode == "loss":
        print_loss(arguments.packets)
    else:
        print_speed()
