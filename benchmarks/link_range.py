"""What LDPC codes, 64QAM and more sensors gain, through the real transmitters and receivers at 1 MS/s.

links:   packets lost by four cooperative links near their limits.
schemes: the SNR at which each scheme loses 2% under either code, in a channel without fading.
sensors: the SNR per sensor at which 1, 2, 4 and 8 sensors lose 5% in Rayleigh fading, as a plot.
"""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from mimoblind import Link, correlative, make_link, make_transmitter
from mimoblind.channel.hardware import complex_noise
from mimoblind.correlative.coding import colour
from mimoblind.correlative.coloured_symbols import ColouredSymbols
from mimoblind.correlative.layout import layout
from mimoblind.receiving.turbo import turbo
from mimoblind.studies.figures import Curve, Figure, Interval, exact, rate_interval
from mimoblind.studies.plots import draw
from mimoblind.studies.trials import run_trial

_STILL_LOSS, _FADING_LOSS = 0.02, 0.05  # shares of the packets, for `schemes` and for `sensors`
_STEP_DB = 0.5
_RUN = 25  # slots
_DECODER_DB = 0.65  # Es/N0 at which the rate-1/2 LDPC decoder alone loses half the 128-byte QPSK packets
_WEAK = {"fec": "ldpc", "training_length": 127}
LINKS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "1x1 at 2.2 dB": ({**_WEAK, "transmitters": 1, "receive_antennas": 1}, {"snr": 2.2, "combined": True}),
    "2x2 at 2.8 dB": (_WEAK, {"snr": 2.8, "combined": True}),
    "2x2 64QAM at 24 dB": (
        {"fec": "ldpc", "code_rate": "5/6", "modulation": "64qam", "packet_size": 1000},
        {"snr": 24, "combined": True},
    ),
    "8x2 at -5 dB each": ({"fec": "ldpc", "transmitters": 8, "training_length": 511}, {"snr": -5}),
}


class Count(NamedTuple):
    sent: int
    lost: int
    failed: int  # of those lost, the ones that were found but failed the CRC


def count(link: Link, packets: int, enough_lost: float = math.inf, **channel: Any) -> Count:
    totals = np.zeros(3, dtype=int)
    while totals[0] < packets and totals[1] < enough_lost:
        tally = run_trial(link.replace(sounding=False), _RUN, seed=int(totals[0]), **channel)
        assert not tally.wrong
        totals += tally.sent, tally.lost, sum(not packet.crc_ok for packet in tally.packets)
    return Count(*totals.tolist())


def count_through_filter(link: Link, packets: int, enough_lost: float, snr: float) -> Count:
    """Count for one user's correlative filter and code alone, with the noise that two known antennas leave."""
    assert isinstance(link, correlative.Link)
    places, random, noise_var = layout(link, 0), np.random.default_rng(0), 10 ** (-snr / 10) / 2
    sent = lost = 0
    while sent < packets and lost < enough_lost:
        white = places.white_symbols(places.frame.encode(random.bytes(link.packet_size), 0))
        coloured = colour(white, 0, link.transmitters, link.lag)
        decoder = ColouredSymbols(link.model, 0, len(coloured), places)
        decoder.observe_symbols(coloured + math.sqrt(noise_var) * complex_noise(random, coloured.shape), noise_var)
        turbo([decoder], lambda: None)
        sent, lost = sent + 1, lost + (decoder.message is None)
    return Count(sent, lost, lost)


def needed_db(
    link: Link, target: float, packets: int, start_db: float, counter: Callable[..., Count] = count, **channel: Any
) -> tuple[Interval, Count]:
    """Lower the SNR until over `target` is surely lost. Return where the loss crossed it, and the last count."""
    snrs: list[float] = []
    losses: list[Interval] = []
    while not losses or losses[-1].low < target:
        snrs.append(start_db - _STEP_DB * len(snrs))
        last = counter(link, packets, 2 * target * packets, snr=snrs[-1], **channel)
        losses.append(rate_interval(last.lost, last.sent))
    assert losses[0].value < target, f"{start_db} dB is too low a start"
    curves = np.log(np.maximum.accumulate(np.maximum(losses, 0.5 / packets))).T
    return Interval(*(float(np.interp(math.log(target), curve, snrs)) for curve in curves)), last


def _orthogonal(antennas: int, users: int) -> dict[str, Any]:
    return {"gains": np.exp(2j * np.pi * np.outer(range(antennas), range(users)) / antennas)}


# The scheme, its keys, the channel, and an Es/N0 in dB at which both codes deliver
SCHEMES: dict[str, tuple[str, dict[str, Any], dict[str, Any], float]] = {
    "cooperative": ("cooperative", {"training_length": 127}, _orthogonal(2, 2), -2.5),
    "correlative": ("correlative", {}, _orthogonal(2, 2), 1.5),
    "its filter alone": ("correlative", {}, {"counter": count_through_filter}, 1.5),
    "matrix": ("matrix", {}, _orthogonal(2, 2), 1),
    "multicell": ("multicell", {}, _orthogonal(8, 3), -5),
    "duplex": ("duplex", {}, {"fading": "none", "path_powers": (0,)}, 3.5),
}


def links(arguments: argparse.Namespace) -> None:
    for name, (keys, channel) in LINKS.items():
        link = make_link("cooperative", **keys)
        sent, lost, _ = count(link, arguments.packets, **channel)
        symbols = make_transmitter(link).burst(bytes(link.packet_size)).shape[1] / link.symbol_samples
        print(f"{name:20}{lost} of {sent} lost, {8 * link.packet_size / symbols:.2f} bits per symbol", flush=True)


def schemes(arguments: argparse.Namespace) -> None:
    print(
        f"{'Es/N0 for 2% lost':25}{'conv':>6}{'ldpc':>6}{'gain':>6}   below that, LDPC's losses with no failed packet"
    )
    for name, (scheme, keys, channel, start_db) in SCHEMES.items():
        (conv, _), (ldpc, last) = (
            needed_db(make_link(scheme, **keys, fec=fec), _STILL_LOSS, arguments.packets, start_db, **channel)
            for fec in ("conv", "ldpc")
        )
        unseen = f"{last.lost - last.failed} of {last.lost}"
        print(f"{name:25}{conv.value:6.1f}{ldpc.value:6.1f}{conv.value - ldpc.value:6.1f}   {unseen}", flush=True)


def sensors(arguments: argparse.Namespace) -> None:
    counts, bound, curves = (1, 2, 4, 8), [], []
    for number in counts:
        code = make_link("cooperative", transmitters=number).space_time_code  # type: ignore[attr-defined]
        # The power summed over the fading pairs follows a gamma law, and a code of rate 1/2 sends each symbol twice.
        power = scipy.special.gammaincinv(2 * number, _FADING_LOSS) * code.slots / code.symbols
        bound.append(_DECODER_DB - 10 * math.log10(power))
    for fec, margin_db in (("ldpc", 2), ("conv", 4)):
        needed = []
        for number, least in zip(counts, bound, strict=True):
            link = make_link("cooperative", transmitters=number, fec=fec, training_length=511)
            packets = arguments.packets * max(4 // number, 1)  # with less diversity the curve is flatter
            needed.append(needed_db(link, _FADING_LOSS, packets, round(least + margin_db))[0])
            print(
                f"{fec}, {number} sensors: {needed[-1].value:.1f} dB; with known channels LDPC needs {least:.1f} dB",
                flush=True,
            )
        curves.append(Curve(fec, "default" if fec == "ldpc" else "baseline", counts, needed))
    figure = Figure(
        name="sensors",
        title="128 bytes of QPSK, two antennas, Rayleigh fading",
        x_label="sensors (4 and 8 take twice the airtime)",
        y_label="Es/N0 per sensor and antenna for 5% lost (dB)",
        curves=[*curves, Curve("ldpc, channels known", "bound", counts, list(map(exact, bound)))],
        log_x=True,
    )
    draw(figure, arguments.output)


def main() -> None:
    parts: dict[str, Callable[[argparse.Namespace], None]] = {"links": links, "schemes": schemes, "sensors": sensors}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--packets", type=int, default=300, help="at each SNR")
    parser.add_argument("-o", "--output", type=Path, default=Path("sensors.png"), help="of sensors (%(default)s)")
    arguments = parser.parse_args()
    if arguments.part == "sensors" and arguments.output.exists():
        parser.error(f"{arguments.output} exists. Remove it, or choose another with -o.")
    parts[arguments.part](arguments)


if __name__ == "__main__":
    main()
