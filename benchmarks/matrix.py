"""Matrix-modulation links against real time, as a block in a flowgraph, with bursts half the time."""

from typing import Any

from gnuradio.mimoblind.simulation.speed import measure

from mimoblind import make_link

TWO_USERS: dict[str, Any] = {"transmitters": 2, "receive_antennas": 4, "max_frequency_offset": 1e3}
CASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {  # link keys, channel keys
    "1 user, 2x2": ({}, {}),
    "2 users, 4x4": (TWO_USERS, {}),
    "2 users, 4x4, idle": (TWO_USERS, {"silent": (0, 1)}),
    "2 users, 4x4, alternating": (TWO_USERS | {"method": "alternating"}, {}),
}


def main() -> None:
    print(f"{'1 MS/s, Es/N0 18 dB':27}{'x real time':>12}{'per CPU s':>13}{'lost':>8}{'latency, ms':>13}")
    for name, (keys, channel) in CASES.items():
        link = make_link("matrix", **keys, sounding=False)
        speed = measure(link, seconds=3.0, snr=18, **channel)
        result = "" if speed.latency is None else f"{speed.loss_rate:8.2%}{speed.latency * 1e3:13.1f}"
        print(f"{name:27}{speed.rate / link.sample_rate:12.2f}{speed.cpu_rate / link.sample_rate:13.2f}{result}")


if __name__ == "__main__":
    main()
