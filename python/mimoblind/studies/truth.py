"""What a simulation sent and how it arrived, with the Cramér-Rao bounds on estimating that."""

from typing import NamedTuple

import numpy as np

from ..channel import ChannelSettings
from ..channel.draws import Draw
from ..link import Link, PulseLink
from ..phy.framing import SEQUENCE_MODULUS
from ..schemes import make_transmitter
from .scoring import Response, SentPacket, TrueLink, channel_error
from .trials import Traffic


class _Waveform(NamedTuple):
    """Of a transmitter's burst, the part that a method is given."""

    length: int  # of the whole burst, samples
    energy: float  # per transmit antenna
    moment: float  # its second moment about its centre in time, samples squared


def holds_still(settings: ChannelSettings) -> bool:
    """Say whether a draw's gains and offsets hold for the whole of its burst."""
    return not (settings.doppler or settings.linewidth or any(settings.carrier_drift))


def sent_packets(traffic: Traffic) -> list[SentPacket]:
    """Return the packets of traffic that has been sent."""
    link, silent = traffic.link, traffic.channel.settings.silent
    waveforms = [_waveform(traffic, index) for index in range(link.transmitters)]
    packets = []
    for slot, draw in enumerate(traffic.channel.draws):
        for sender in traffic.senders:
            heard = [k for k in range(link.transmitters) if k not in silent and sender in (None, k)]
            links = {k: _true_link(traffic, draw, k, waveforms[k]) for k in heard}
            start, payload = draw.start + round(draw.delays[sender or 0]), traffic.payload(sender, slot)
            length = waveforms[sender or 0].length
            packets.append(SentPacket(start, length, sender, slot % SEQUENCE_MODULUS, payload, links))
    return packets


def own_gains(link: Link, draw: Draw, transmitter: int) -> np.ndarray:
    """Return one transmitter's gains (receive antennas, its antennas, paths)."""
    return draw.gains[:, transmitter * link.transmit_antennas :][:, : link.transmit_antennas]


def _waveform(traffic: Traffic, transmitter: int) -> _Waveform:
    burst = make_transmitter(traffic.link, transmitter).burst(traffic.payload(transmitter, 0))
    power = np.mean(np.abs(burst[:, : traffic.link.estimation_samples]) ** 2, axis=0, dtype=float)
    time = np.arange(len(power))
    return _Waveform(burst.shape[1], power.sum(), power @ (time - np.average(time, weights=power)) ** 2)


def _true_link(traffic: Traffic, draw: Draw, transmitter: int, sent: _Waveform) -> TrueLink:
    """The bounds are for this transmitter alone in white noise, with its symbols known. Others can only add error."""
    link, noise_var, offset_hz = traffic.link, traffic.channel.noise_var, float(draw.offsets[transmitter])
    gains = own_gains(link, draw, transmitter)
    if not isinstance(link, PulseLink):
        gains = gains * np.exp(-2j * np.pi * offset_hz / link.sample_rate * draw.path_delays)
    response = Response(gains, draw.path_delays)
    if not holds_still(traffic.channel.settings) or not gains.any():
        return TrueLink(response, offset_hz)
    is_flat = gains.shape[2] == 1
    power = float(np.vdot(gains, gains).real) if is_flat else channel_error(link, response, response, offset_hz)[1]
    return TrueLink(
        response,
        offset_hz,
        channel_bound=noise_var * (gains.size - 1) / sent.energy if is_flat else None,  # one gain is the factor's
        offset_bound=noise_var * link.sample_rate**2 / (8 * np.pi**2 * power * sent.moment),
    )
