"""The receiving half of a node: cancel each own burst, condition and search what is left, and decode."""

import math
from functools import partial

import numpy as np

from ..link import BURST_POWER
from ..packets import LinkEstimate, Packet
from ..receiving.buffering import BurstReceiver, Scan
from ..receiving.decoding import FrameDecoder
from ..receiving.sounding import doppler_of
from . import detector
from .acquisition import OfdmSync, PilotDetector
from .methods import PluginStart
from .ofdm import layout
from .products import PRODUCT_WEIGHTS, radiated
from .refined import JointEstimator, decode_burst
from .regression import energy
from .residual import ResidualStream, cancellation_latency, echo_lead
from .settings import DuplexLink
from .sounding import sounded
from .subspace import SubspaceFit
from .subspace_receiver import AlignedBurst, decode_by_subspace
from .transmitter import DuplexTransmitter
from .window import ResidualWindow

_REMOTE = 1


class DuplexReceiver(BurstReceiver):
    """Takes the antennas and then what the node itself sent, and returns the remote node's packets.

    Either node may be silent at any time, and their bursts need not line up.
    """

    link: DuplexLink
    conditions_input = False  # the node's own signal hides the interference, so it is cancelled first

    def __init__(self, link: DuplexLink) -> None:
        super().__init__(link)
        self._burst = layout(link, _REMOTE)
        self._pilots = PilotDetector(self._burst, link.receive_antennas, link.max_frequency_offset / link.sample_rate)
        # Cancellation reads ahead of the search, which then comes back for what it has passed.
        ahead = cancellation_latency(link) + (0 if self.front_end is None else self.front_end.latency)
        self.lookback = self._pilots.block + 2 * (self._burst.length + self._pilots.margin + echo_lead(link)) + ahead

    @property
    def lookahead(self) -> int:
        # A burst may open a block of the search.
        search = max(self._pilots.block - self._burst.length, 0) + self._burst.period + 2 * self._pilots.margin
        return search + cancellation_latency(self.link) + (0 if self.front_end is None else self.front_end.latency)

    def prepare(self) -> None:
        link = self.link.replace(method=self.link.estimator.burst or "refined")  # a plug-in needs no other loops
        own, remote = (DuplexTransmitter(link, k).burst(b"\0") for k in range(2))
        mixing = np.eye(link.receive_antennas, link.transmit_antennas)
        rehearsal = DuplexReceiver(link)
        rehearsal.process(np.vstack([mixing @ (own + remote), own]))
        rehearsal.flush()
        FrameDecoder(self._burst.frame, self._burst.capacity).consult_code()
        detector.prepare(self._burst)
        radiated(np.ones((1, 2, 64)), np.ones((1, PRODUCT_WEIGHTS)))  # for an echo that drifts
        doppler_of(np.ones((1, self._burst.symbols)), 1.0)

    def _scan(self, start: int) -> Scan:
        pilots, burst = self._pilots, self._burst
        residual = ResidualStream(self.link, self.front_end, self.counts, start)
        position = start - burst.period
        while True:
            residual.forget(position - pilots.margin)
            column = pilots.trigger((yield from residual.window(position, pilots.block)).centred())
            if column is None:
                position += pilots.hop
                continue
            self.counts.triggers += 1
            window = yield from residual.window(position + column - pilots.margin, burst.length + 2 * pilots.margin)
            sync = pilots.confirm(window.centred())
            if sync is None:
                position += column + pilots.skip
                continue
            self.counts.detections += 1
            yield partial(self._decode, window, sync)
            # The next pilot may come a little early, but this burst's last symbol must not pass for it.
            position += column + (burst.length - burst.period // 2 if sync.certain else pilots.skip)

    def _decode(self, window: ResidualWindow, sync: OfdmSync) -> list[Packet]:
        burst, decoder = self._burst, FrameDecoder(self._burst.frame, self._burst.capacity)
        heard: JointEstimator | SubspaceFit
        fit: JointEstimator | AlignedBurst
        if self.link.method == "subspace":
            heard, fit = decode_by_subspace(burst, window, sync, decoder)
        elif self.link.method == "refined":
            heard = fit = decode_burst(burst, window, sync, decoder)
        else:
            heard = fit = PluginStart(self.link.estimator, burst, window, sync)
            fit.decode(decoder)
        frame = decoder.message
        if frame is None and not sync.certain:
            return []

        began = window.origin + fit.arrival
        power = energy(heard.response) / heard.response.size
        estimate = LinkEstimate(
            transmitter=_REMOTE,
            offset_hz=fit.cfo * self.link.sample_rate,
            delay_samples=began - max(round(began), 0),
            snr_db=10 * math.log10(max(power, 1e-300) / max(heard.noise_var, 1e-15 * power, 1e-300)),
            channel=heard.taps.reshape(len(window.samples), -1) / math.sqrt(BURST_POWER),
            by_method=fit.by_method(self.link.sample_rate) if isinstance(fit, PluginStart) else None,
        )
        packet = Packet(
            sample=max(round(began), 0),
            transmitter=_REMOTE,
            sequence=None if frame is None else frame[1],
            payload=None if frame is None else frame[0],
            links=(estimate,),
            length=burst.length,
            symbols=detector.equalise(heard.spectra, heard.response).ravel(),
            llrs=decoder.llrs,
        )
        if frame is None or not self.sounds:
            return [packet]
        if isinstance(fit, AlignedBurst):  # sounding fits the channel afresh, to the decoded bits
            fit = JointEstimator(burst, window, sync)
            fit.refine(burst.encode(*frame))
        elif heard is not fit:
            fit.refine(burst.encode(*frame), thorough=False)
        return [sounded(packet, fit, self.link.sample_rate)]
