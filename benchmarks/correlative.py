"""The correlative receiver against real time, as a block in a flowgraph. Bursts fill half the time."""

from typing import Any

from gnuradio.mimoblind.simulation.speed import measure

from mimoblind import correlative

TARGET = 0.5e6  # samples per second on each antenna
CASES: list[tuple[str, dict[str, Any], dict[str, Any]]] = [  # name, link keys, channel keys
    ("2x2, 22 dB", {}, {}),
    ("2x2, three paths", {}, {"path_delays": (0, 2.4, 6), "path_powers": (0, -3, -6)}),
    ("2x2, 10 dB", {}, {"snr": 10}),
    ("2x2, closed form", {"method": "closed_form"}, {}),
    ("4x4, 22 dB", {"transmitters": 4, "receive_antennas": 4}, {}),
]


def main() -> None:
    print(f"{'case':18}{'MS/s':>7}{'per CPU s':>11}{'over 0.5 MS/s':>15}{'lost':>8}")
    for name, keys, channel in CASES:
        speed = measure(correlative.Link(**keys, sounding=False), seconds=2.0, **channel)
        print(
            f"{name:18}{speed.rate / 1e6:7.2f}{speed.cpu_rate / 1e6:11.2f}"
            f"{speed.rate / TARGET:15.1f}{speed.loss_rate:8.1%}"
        )


if __name__ == "__main__":
    main()
