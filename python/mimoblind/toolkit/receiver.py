"""The receiver of a SpreadLink: the energy search, the link's method, and then the shared path."""

import math
from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np
import scipy.special

from ..link import BURST_POWER
from ..packets import LinkEstimate, MethodEstimate, Packet
from ..phy import pulses
from ..phy.constellations import constellation
from ..plugins.estimates import checked_estimate
from ..receiving import joint
from ..receiving.buffering import BurstReceiver, Job, Read, Scan
from ..receiving.channel_fit import ChannelFit, given_channel
from ..receiving.energy_detector import Detection, EnergyScan
from ..receiving.equaliser import equalise
from ..receiving.given_paths import state_of_paths
from ..receiving.hypothesis import Hypothesis
from ..receiving.observation import Observation
from ..receiving.soft_symbols import MappedSymbols, SoftSymbols
from ..receiving.sounding import Sounding, strongest_path
from ..receiving.spreading import Spreading
from ..receiving.window import Window
from .settings import SpreadLink
from .transmitter import SpreadTransmitter

_SEARCH_ERROR = 10  # symbols by which the energy search may misplace a burst
_FALSE_ALARM = 1e-7  # that noise alone gives such a gain at one delay and offset
_LEAST_NOISE = 0.02  # of the received power: what the first pass allows for the estimate's own error


class SpreadReceiver(BurstReceiver):
    """Finds each burst by its energy, and gives it to the link's method as an `Observation`.

    The method's estimate starts the shared equaliser and decoder.
    """

    link: SpreadLink

    def __init__(self, link: SpreadLink) -> None:
        super().__init__(link)
        sps = link.samples_per_symbol
        self._method, self._spreadings = link.estimator, link.checked_spreadings()
        self._known = pulses.shape(np.vstack([each.known for each in self._spreadings]), sps, link.rolloff)
        margin = (_SEARCH_ERROR + math.ceil(2 * link.max_delay)) * sps
        self._search = EnergyScan(self._known.shape[1], sps, margin, round(2 * link.max_delay * sps))
        self.lookback = self._search.lookback

    def prepare(self) -> None:
        self._search.prepare()
        joint.prepare()
        link, random = self.link, np.random.default_rng(0)
        bursts = np.vstack([SpreadTransmitter(link, k).burst(b"\0") for k in range(link.transmitters)])
        gains = np.exp(2j * np.pi * random.random((link.receive_antennas, link.transmitters)))
        samples = np.pad(gains @ bursts, ((0, 0), (1000, 1000)))
        rehearsal = SpreadReceiver(link)  # which also runs whatever loops the method has
        rehearsal.process(samples + random.normal(0, 0.03, (*samples.shape, 2)) @ [1, 1j])
        rehearsal.flush()

    def burst_formats(self, sequence: int) -> list[tuple[Spreading, SoftSymbols]]:
        link, alphabet = self.link, constellation(self.link.modulation)
        return [
            (spreading, MappedSymbols(link.frame(transmitter), alphabet, link.data_symbols))
            for transmitter, spreading in enumerate(self._spreadings)
        ]

    def _scan(self, start: int) -> Scan:
        return self._search.scan(start, self.counts, self._take)

    def _take(self, detection: Detection) -> Generator[Read | Job, Any, float | None]:
        yield partial(self._decode, detection, self.sample_weights(detection.span))
        return detection.start

    def _decode(self, detection: Detection, weights: np.ndarray | None) -> list[Packet]:
        window = Window.of_burst(detection.samples, self.link, weights)
        heard, first = self._estimate(detection, window)
        if not heard:
            return []
        equalise(given_channel(window, heard, self._noise(detection, window, heard)))
        if not all([each.decoder.decode() for each in heard]) and self._method.turbo:  # noqa: C419
            joint.decode_jointly(window, heard)
        sounding = None
        if self.sounds and any(each.decoder.message for each in heard):
            sounding = Sounding(window, heard, detection.scale, self.link.sample_rate)
        fit = sounding.fit if sounding else joint.measure(window, heard)
        packets = [self._packet(each, fit, detection, first[each.transmitter]) for each in heard]
        return packets if sounding is None else [sounding.added_to(packet) for packet in packets]

    def _estimate(self, detection: Detection, window: Window) -> tuple[list[Hypothesis], dict[int, MethodEstimate]]:
        """Return the transmitters that the method heard, and what it said of each."""
        link, samples, latest = self.link, detection.samples, 2 * detection.margin
        found = self._method(Observation(samples, self._known, link.max_frequency_offset / link.sample_rate, latest))
        shape: dict[str, int | None] = {"antennas": len(samples), "transmitters": link.transmitters}
        given = checked_estimate(self._method, found, shape, link.transmitters)
        if given is None:
            return [], {}
        if given.delay is None:
            raise self._method.fault("returned no delay, which this scheme needs for each transmitter")
        offset = np.zeros(link.transmitters) if given.offset is None else given.offset
        detected = self._stands_out(given.channel) if given.detected is None else given.detected
        heard, first = [], {}
        for k, (spreading, decoder) in enumerate(self.burst_formats(0)):
            if detected[k] and given.channel[:, k].any() and -1 <= given.delay[k] <= latest + 1:
                gains = given.channel[:, k, None, None] * np.exp(2j * np.pi * offset[k] * given.delay[k])
                state = state_of_paths(window, spreading.slots, gains, given.delay[[k]], offset[k])
                heard.append(Hypothesis(k, state, spreading, decoder))
                first[k] = MethodEstimate(gains, None if given.offset is None else offset[k] * link.sample_rate)
        return heard, first

    def _stands_out(self, channel: np.ndarray) -> np.ndarray:
        """Say which gains are beyond what samples of unit power give by chance, were all that power in the band."""
        energy = np.sum(np.abs(channel) ** 2, axis=0) * np.sum(np.abs(self._known) ** 2, axis=1)
        return energy / self.link.samples_per_symbol > scipy.special.gammainccinv(len(channel), _FALSE_ALARM)

    def _noise(self, detection: Detection, window: Window, heard: list[Hypothesis]) -> np.ndarray:
        """Return the noise (antennas,) per column: the received power that the estimated channels do not explain."""
        power = np.mean(np.abs(detection.samples) ** 2, axis=1)
        duty = self._spreadings[0].slots / detection.samples.shape[1]
        signal = sum(np.abs(each.state.flat_taps()[:, 0]) ** 2 for each in heard) * duty
        return np.maximum(power - signal, _LEAST_NOISE * power * window.decimation)

    def _packet(self, heard: Hypothesis, fit: ChannelFit, detection: Detection, first: MethodEstimate) -> Packet:
        link, window, state, decoder = self.link, fit.window, heard.state, heard.decoder
        path = strongest_path(window, state)
        start = detection.span.start + (path.start - pulses.PULSE_REACH * window.oversampling) * window.decimation
        sample = max(round(start), 0)
        to_gain = detection.scale / math.sqrt(BURST_POWER * link.samples_per_symbol)
        estimate = LinkEstimate(
            transmitter=heard.transmitter,
            offset_hz=state.cfo * link.symbol_rate,
            delay_samples=start - sample,
            snr_db=fit.snr_db(heard),
            channel=path.gains * np.exp(1j * state.phase[0]) * to_gain,  # at its first symbol
            by_method=first,
        )
        payload, sequence = decoder.message or (None, None)
        return Packet(
            sample=sample,
            transmitter=heard.transmitter,
            sequence=sequence,
            payload=payload,
            links=(estimate,),
            length=self._known.shape[1],
            symbols=decoder.equalised,
            llrs=decoder.llrs,
        )
