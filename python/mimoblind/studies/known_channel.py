"""The reference of a comparison: the shared equaliser and decoder, told the simulation's own channel.

It is no receiver of any link, and nothing outside the studies uses it.
"""

import math

import numpy as np

from ..channel import ChannelSettings
from ..channel.draws import Draw
from ..channel.interference_settings import KINDS
from ..duplex import detector
from ..duplex.ofdm import layout
from ..duplex.settings import DuplexLink
from ..link import BURST_POWER, Link, PulseLink
from ..packets import Packet
from ..phy.arrays import excerpt
from ..plugins.registry import find_scheme
from ..receiving.channel_fit import given_channel
from ..receiving.decoding import FrameDecoder
from ..receiving.equaliser import equalise
from ..receiving.given_paths import state_of_paths
from ..receiving.hypothesis import Hypothesis, pending_decoders
from ..receiving.turbo import turbo
from ..receiving.window import Window
from ..schemes import make_transmitter
from .trials import Traffic
from .truth import holds_still, own_gains


def can_be_known(link: Link, settings: ChannelSettings) -> bool:
    """Say whether the gains, delays and offsets of each draw describe all that arrives, but for noise."""
    if not holds_still(settings) or any(getattr(settings, key) for key in (*KINDS, "interference", "gain_step")):
        return False
    if isinstance(link, DuplexLink):
        return not (settings.combined or settings.max_clock_error or any(settings.clock_errors))
    return isinstance(link, PulseLink) and bool(find_scheme(link.scheme).receiver(link).burst_formats(0))


def known_channel_packets(link: Link, slots: int, channel: dict) -> list[Packet]:
    """Decode the traffic that these settings give. A duplex node's own signal is taken to be cancelled exactly."""
    if isinstance(link, DuplexLink):
        channel = channel | {"silent": (0, *channel.get("silent", ()))}
    traffic = Traffic(link, slots, **channel)
    decode = _Ofdm(traffic) if isinstance(link, DuplexLink) else _SingleCarrier(traffic)
    lead, length = traffic.channel.latency, make_transmitter(link).burst(traffic.payload(0, 0)).shape[1]
    count = lead + length + traffic.channel.longest_delay
    held: np.ndarray = np.empty((link.receive_antennas, 0), dtype=np.complex64)
    origin, packets = 0, []
    slot, pieces = 0, traffic.pieces()
    while slot < slots:
        piece = next(pieces, None)
        if piece is not None:
            held = np.hstack([held, piece[: link.receive_antennas] - np.complex64(traffic.channel.settings.dc)])
        for draw in list(traffic.channel.draws)[slot:]:
            first = draw.start - lead - origin
            if piece is None or first + count <= held.shape[1]:
                packets += decode(excerpt(held, first, count), lead, draw, slot)
                held, origin, slot = held[:, max(first, 0) :], origin + max(first, 0), slot + 1
    return packets


def _packet(draw: Draw, transmitter: int | None, slot: int, decoder: FrameDecoder) -> Packet:
    return Packet(
        sample=draw.start + round(draw.delays[transmitter or 0]),
        transmitter=transmitter,
        sequence=slot,
        payload=decoder.message[0] if decoder.message else None,
        llrs=decoder.llrs,
    )


class _SingleCarrier:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic, self._formats = traffic, find_scheme(traffic.link.scheme).receiver(traffic.link).burst_formats

    def __call__(self, samples: np.ndarray, lead: int, draw: Draw, slot: int) -> list[Packet]:
        """Decode `samples` (antennas, n), in which the draw begins at column `lead`."""
        link, channel = self._traffic.link, self._traffic.channel
        assert isinstance(link, PulseLink)
        scale = float(np.sqrt(np.mean(np.abs(samples) ** 2))) or 1.0
        window, heard = Window.of_burst(samples / np.float32(scale), link), []
        for k, (spreading, decoder) in enumerate(self._formats(slot)):
            gains = own_gains(link, draw, k) * (math.sqrt(BURST_POWER) / scale)
            if gains.any():
                delays, offset = lead + draw.delays[k] + draw.path_delays, draw.offsets[k] / link.sample_rate
                state = state_of_paths(window, spreading.slots, gains, delays, offset, draw.clock_errors[k])
                heard.append(Hypothesis(k, state, spreading, decoder))
        noise = np.full(len(samples), channel.noise_var / scale**2)
        turbo(pending_decoders(heard), lambda: equalise(given_channel(window, heard, noise)))
        decoders = {None if link.common_data else each.transmitter: each.decoder for each in heard}
        return [_packet(draw, sender, slot, decoder) for sender, decoder in decoders.items()]


class _Ofdm:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic, self._burst = traffic, layout(traffic.link, 1)

    def __call__(self, samples: np.ndarray, lead: int, draw: Draw, slot: int) -> list[Packet]:
        link, channel, burst = self._traffic.link, self._traffic.channel, self._burst
        delays, offset = lead + draw.delays[1] + draw.path_delays, draw.offsets[1] / link.sample_rate
        gains = own_gains(link, draw, 1) * math.sqrt(BURST_POWER)
        powers = np.sum(np.abs(gains) ** 2, axis=(0, 1)) + 1e-300
        start = min(round(np.average(delays, weights=powers) - burst.prefix / 2), math.floor(delays.min()))
        turned_before = 0 if channel.settings.redraw else draw.start  # a kept channel's carrier runs on
        gains = gains * np.exp(2j * np.pi * offset * (turned_before + start - delays))
        steady = excerpt(samples, start, burst.length) * np.exp(-2j * np.pi * offset * np.arange(burst.length))
        spectra, response = burst.demodulate(steady), gains @ burst.steering(delays - start)
        noise = np.full(burst.symbols - 1, channel.noise_var * burst.noise_gain)
        decoder = FrameDecoder(burst.frame, burst.capacity)

        def detect() -> None:
            decoder.llrs = detector.detect(burst, spectra, response, noise, decoder.prior)[1]

        turbo([decoder], detect)
        return [_packet(draw, 1, slot, decoder)]
