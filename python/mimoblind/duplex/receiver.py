"""The receiving half of a node: cancel each own burst, search what is left, and decode."""

import math
from collections.abc import Generator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..link import BURST_POWER
from ..packets import LinkEstimate, Packet
from ..receiving.buffering import BurstReceiver, Read, Scan
from . import detector
from .acquisition import OfdmSync, PilotDetector
from .echo import EARLIEST, Echo, cancel, echo_reach
from .estimator import subspace_on_air
from .ofdm import layout
from .refined import JointEstimator
from .regression import energy
from .settings import DuplexLink
from .terms import squared_magnitude
from .transmitter import DuplexTransmitter

_REMOTE = 1
_SHORTEST = 256  # samples; a shorter piece of the node's own signal is learnt with the burst after it
_MAX_ROUNDS = 6  # of refinement while the CRC fails


class DuplexReceiver(BurstReceiver):
    """Takes the antennas and then what the node itself sent, and returns the remote node's packets.

    Either node may be silent at any time, and their bursts need not line up.
    """

    link: DuplexLink

    def __init__(self, link: DuplexLink) -> None:
        super().__init__(link)
        self._burst, self._own_pilot = layout(link, _REMOTE), layout(link, 0).pilot_samples[0]
        self._search = PilotDetector(self._burst, link.receive_antennas, link.max_frequency_offset / link.sample_rate)
        self._early = EARLIEST + echo_reach(link.prefix)  # samples by which an echo can precede its reference
        self.lookback = self._search.block + self._burst.length + self._search.margin + 2 * self._early
        self._echoes: list[Echo] = []
        self._first = 0  # position of the scan's first sample
        self._unexplained = 0  # position before which the antennas count as missing
        self._modelled = 0  # position up to which the node's own signal has its echoes

    def prepare(self) -> None:
        link = self.link
        own, remote = (DuplexTransmitter(link, k).burst(b"\0") for k in range(2))
        mixing = np.eye(link.receive_antennas, link.transmit_antennas)
        rehearsal = DuplexReceiver(link)
        rehearsal.process(np.vstack([mixing @ (own + remote), own]))
        rehearsal.flush()
        self._burst.frame.codeword.feedback(np.zeros(self._burst.frame.bits, dtype=np.float32))

    def _scan(self, start: int) -> Scan:
        search, burst = self._search, self._burst
        self._echoes, self._first, self._unexplained, self._modelled = [], start, start, start
        position = start - burst.period
        while True:
            self._echoes = [echo for echo in self._echoes if echo.stop > position - search.margin]
            _, residual, _ = yield from self._cancelled(position, search.block)
            column = search.trigger(residual)
            if column is None:
                position += search.hop
                continue
            self.counts.triggers += 1
            origin = position + column - search.margin
            received, residual, echoes = yield from self._cancelled(origin, burst.length + 2 * search.margin)
            sync = search.confirm(residual)
            if sync is None:
                position += column + search.skip
                continue
            self.counts.detections += 1
            yield partial(self._decode, received, origin, echoes, sync)
            position += column + (burst.length - burst.period if sync.certain else search.skip)

    def _cancelled(self, first: int, count: int) -> Generator[Read, Any, tuple[np.ndarray, np.ndarray, list[Echo]]]:
        """Return these samples of the antennas, what cancellation leaves of them, and the echoes that it took."""
        while self._modelled < first + count + self._early:
            yield from self._model_next(first, first + count + self._early)
        received = (yield from self._samples(first, first, count))[: self.link.receive_antennas].astype(complex)
        received[:, : max(self._unexplained - first, 0)] = 0
        echoes = [echo for echo in self._echoes if echo.start < first + count and echo.stop > first]
        return received, cancel(received, first, [(echo.start, echo.waveform) for echo in echoes]), echoes

    def _model_next(self, anchor: int, stop: int) -> Generator[Read, Any, None]:
        """Learn the echo of the next thing that the node sent before position `stop`, if there is one."""
        link, antennas, length = self.link, self.link.receive_antennas, self._burst.length
        active = (yield from self._samples(anchor, self._modelled, stop - self._modelled))[antennas:].any(axis=0)
        if not active.any():
            self._modelled = stop
            return
        onset = self._modelled + int(np.argmax(active))
        count = length + _SHORTEST + link.max_loop_delay + 2 * self._early
        samples = yield from self._samples(anchor, onset - self._early, count)
        sent = samples[antennas:, self._early : self._early + length + _SHORTEST]
        cut = self._next_burst(sent[0, :length])
        sent = sent[:, : cut + length if cut < _SHORTEST else cut]
        self._modelled = onset + sent.shape[1]
        echo = Echo(sent, onset, samples[:antennas], onset - self._early, link.prefix, link.max_loop_delay)
        self._echoes.append(echo)
        if cut and onset == self._first:  # the first samples echo what was sent before the stream began
            self._unexplained = echo.start + 2 * echo_reach(link.prefix)

    def _next_burst(self, sent: np.ndarray) -> int:
        """Return where in `sent` the first of the node's own bursts starts, or its length if none does."""
        pilot, head = self._own_pilot, sent[: len(self._own_pilot)].astype(complex)
        if abs(np.vdot(pilot, head)) ** 2 > 0.9 * energy(pilot) * energy(head):
            return 0
        sent = sent.astype(complex)
        energies = np.convolve(squared_magnitude(sent), np.ones(len(pilot)), "valid")
        starts = np.flatnonzero(squared_magnitude(np.correlate(sent, pilot)) > 0.9 * energy(pilot) * energies)
        return int(starts[0]) if len(starts) else len(sent)

    def _samples(self, anchor: int, first: int, count: int) -> Generator[Read, Any, np.ndarray]:
        """Return `count` samples from `first`, with zeros beyond the stream's ends.

        A Read that starts past the end stops the scan, so looking ahead reads from `anchor`, where the search is.
        """
        start = min(anchor, first)
        samples = (yield Read(start, first + count - start))[:, first - start :]
        samples[:, : max(self._first - first, 0)] = 0
        samples[:, max(self.counts.samples - first, 0) :] = 0
        return samples

    def _decode(self, received: np.ndarray, origin: int, echoes: Sequence[Echo], sync: OfdmSync) -> list[Packet]:
        burst, fit = self._burst, JointEstimator(self._burst, received, origin, echoes, sync)
        heard: Any = fit
        if self.link.method == "subspace":
            fit.refine(fit.detect()[0])
            heard = subspace_on_air(fit, received, origin, echoes)
            frame = burst.decode(heard.llrs)
        else:
            frame = self._iterate(fit)
        if frame is None and not sync.certain:
            return []

        began = origin + fit.start + fit.first_path()
        power = energy(heard.response) / heard.response.size
        estimate = LinkEstimate(
            transmitter=_REMOTE,
            offset_hz=fit.cfo * self.link.sample_rate,
            delay_samples=began - max(round(began), 0),
            snr_db=10 * math.log10(max(power, 1e-300) / max(heard.noise_var, 1e-15 * power, 1e-300)),
            channel=heard.taps.reshape(len(received), -1) / math.sqrt(BURST_POWER),
        )
        packet = Packet(
            sample=max(round(began), 0),
            transmitter=_REMOTE,
            sequence=None if frame is None else frame[1],
            payload=None if frame is None else frame[0],
            links=(estimate,),
            length=burst.length,
            symbols=detector.equalise(heard.spectra, heard.response).ravel(),
        )
        return [packet]

    def _iterate(self, fit: JointEstimator) -> tuple[bytes, int] | None:
        """Decode, and refine with the code's help while the CRC fails. Return the payload and sequence number."""
        burst, prior = self._burst, None
        for remaining in range(_MAX_ROUNDS, -1, -1):
            labels, llrs = fit.detect(prior)
            llrs = burst.copies.gather(llrs)
            frame = burst.frame.decode(llrs)
            if frame is not None:  # the bits are now known, which gives the best estimates to report
                fit.refine(burst.encode(*frame), thorough=False)
                return frame
            if remaining:
                if burst.frame.codeword.coded:
                    from_code = burst.frame.codeword.feedback(llrs)
                    prior = 0.7 * burst.copies.scatter(from_code).astype(float)  # max-log LLRs are too sure
                    labels = fit.detect(prior)[0]
                fit.refine(labels)
        return None
