"""The stream in which the remote node is sought: the antennas, less the node's own echoes, through the front end."""

from collections.abc import Generator
from typing import Any

import numpy as np

from ..phy.arrays import excerpt
from ..phy.compiled import brief_kernel, empty
from ..phy.rows import magnitude
from ..receiving.buffering import Counts, Peek, Read
from ..receiving.front_end import Conditioner
from ..receiving.front_end.findings import Sighting
from ..receiving.front_end.queue import SampleQueue, WeightQueue
from .dc_level import DcLevel
from .echo import EARLIEST, Echo, echo_reach
from .ofdm import layout
from .regression import energy
from .robust_echo import fit_echo
from .settings import DuplexLink
from .terms import has_zeros, moments, widened
from .window import ResidualWindow

_STRIDE = 64  # samples of silence that are passed at a time
_SHORTEST = 256  # samples; a shorter piece of the node's own signal is learnt with the burst after it
# Shares of the echo's power below which a sighting may be what cancellation left. Clipping leaves impulses.
_OWN_LASTING, _OWN_IMPULSES = 0.01, 1.0


def echo_lead(link: DuplexLink) -> int:
    """Return the samples by which an echo can precede its reference."""
    return EARLIEST + echo_reach(link.prefix)


def cancellation_latency(link: DuplexLink) -> int:
    """Return the most samples beyond one that must have arrived before it can be cancelled."""
    return layout(link, 0).length + _SHORTEST + link.max_loop_delay + 2 * echo_lead(link)


class ResidualStream:
    """Cancels and conditions a receiver's input from stream position `start`, as far as its scan asks.

    The methods that need samples are generators of Reads, for the scan to delegate to. `counts` is the receiver's.
    """

    def __init__(self, link: DuplexLink, front_end: Conditioner | None, counts: Counts, start: int) -> None:
        self._link, self._front_end, self._counts, self._first = link, front_end, counts, start
        self._own_burst, self._lead, self._latency = layout(link, 0), echo_lead(link), cancellation_latency(link)
        self._echoes: list[Echo] = []
        self._unexplained = start  # position before which the antennas count as missing
        self._modelled = start  # position up to which the node's own signal has its echoes
        self._cancelled = start  # and up to which they have been subtracted
        self._dc = np.zeros((link.receive_antennas, 1), dtype=complex)  # stands in for missing samples
        self._missing: list[tuple[int, np.ndarray]] = []  # a position, and which antennas' samples from there are
        self._level = DcLevel()
        self._residual, self._weights = SampleQueue(link.receive_antennas), WeightQueue()
        self._residual.restart(start)
        if front_end is not None:
            front_end.restart(start)
            front_end.is_own = self._is_own

    def window(self, first: int, count: int) -> Generator[Read, Any, ResidualWindow]:
        """Return `count` samples from position `first`."""
        if self._residual.end < first + count:
            yield from self._advance(first, first + count + (self._front_end.latency if self._front_end else 0))
        yield Peek(first, 1)  # which ends the scan once it has passed the stream's end
        samples = excerpt(self._residual.samples, first - self._residual.start, count)
        for position, missing in self._missing:
            samples[excerpt(missing, first - position, count)] = 0
        weights = self._weights.read(first, count)
        if weights is not None:
            samples[:, weights == 0] = 0
        echoes = [echo for echo in self._echoes if echo.start < first + count and echo.stop > first]
        return ResidualWindow(samples, first, echoes, weights)

    def forget(self, before: int) -> None:
        """Drop what lies before a position. No later window may start there."""
        self._echoes = [echo for echo in self._echoes if echo.stop > before]
        self._missing = [(first, missing) for first, missing in self._missing if first + missing.shape[1] > before]
        self._residual.forget(before)
        self._weights.forget(before)

    def _advance(self, anchor: int, stop: int) -> Generator[Read, Any, None]:
        """Cancel up to position `stop`, and pass the result through the front end."""
        while self._modelled < stop + self._lead:
            yield from self._model_next(anchor, stop + self._lead)
        first = self._cancelled
        received = yield from self._samples(anchor, first, stop - first)
        count = min(max(self._counts.samples - first, 0), received.shape[1])
        self._cancelled += count
        residual = widened(received[: self._link.receive_antennas, :count])
        if first < self._unexplained:
            residual[:, : self._unexplained - first] = 0
        missing = residual == 0 if has_zeros(residual) else None
        for echo in self._echoes:
            echo.add_to(residual, first, -1)
        self._fill_missing(residual, first, missing)
        if self._front_end is None:
            self._residual.append(residual)
            return
        self._level.add_to(residual, first, -1)
        fresh = self._residual.end
        self._front_end.process_into(_interleaved(residual).T, self._residual, self._weights)
        if self._cancelled < stop:  # the stream has ended
            samples, weights = self._front_end.flush()
            self._weights.add(self._residual.end, weights)
            self._residual.append(samples)
        self._level.add_to(self._residual.samples[:, fresh - self._residual.start :], fresh, 1)
        self._level.forget(self._residual.end)

    def _fill_missing(self, residual: np.ndarray, first: int, missing: np.ndarray | None) -> None:
        """Put DC where samples are missing, since the front end would take a hole in it for interference."""
        if missing is None:
            self._dc = moments(residual)[0] if residual.size else self._dc
            return
        self._missing.append((first, missing))
        present = residual.shape[1] - np.count_nonzero(missing, axis=1, keepdims=True)
        residual[missing] = 0
        np.divide(residual.sum(axis=1, keepdims=True), present, out=self._dc, where=present > 0)
        np.copyto(residual, self._dc, where=missing)

    def _is_own(self, sighting: Sighting, block: range) -> bool:
        """Say whether the node's own signal near this block is strong enough to have left what was seen."""
        near = (e for e in self._echoes if e.start < block.stop + len(block) and e.stop > block.start - len(block))
        power = max((energy(echo.waveform) / echo.waveform.size for echo in near), default=0.0)
        return sighting.power < power * (_OWN_IMPULSES if sighting.kind == "impulses" else _OWN_LASTING)

    def _model_next(self, anchor: int, stop: int) -> Generator[Read, Any, None]:
        """Learn the echo of the next thing that the node sent before position `stop`, if there is one."""
        link, antennas, length = self._link, self._link.receive_antennas, self._own_burst.length
        own = (yield from self._samples(anchor, self._modelled, stop - self._modelled))[antennas:]
        onset = self._modelled + min([_leading_zeros(own[q]) for q in range(len(own))])
        if onset == stop:
            self._modelled = stop
            return
        samples = yield from self._samples(anchor, onset - self._lead, self._latency)
        sent = samples[antennas:, self._lead : self._lead + length + _SHORTEST]
        cut = _first_pilot(sent[0, :length], self._own_burst.pilot_samples[0])
        sent = sent[:, : cut + length if cut < _SHORTEST else cut]
        self._modelled = onset + sent.shape[1]
        band = None if self._front_end is None else self._front_end.band
        echo = fit_echo(link, sent, onset, samples[:antennas], onset - self._lead, band)
        self._echoes.append(echo)
        if band is not None:
            self._level.measure(max(echo.start + echo_reach(link.prefix), self._cancelled), echo.residual)
        if cut and onset == self._first:  # the first samples echo what was sent before the stream began
            self._unexplained = echo.start + 2 * echo_reach(link.prefix)

    def _samples(self, anchor: int, first: int, count: int) -> Generator[Read, Any, np.ndarray]:
        """Return `count` samples from `first`, with zeros beyond the stream's ends. They last as a Peek's do.

        A Read that starts past the end stops the scan, so that one reads from `anchor`, where the search is.
        """
        start = first if first < self._counts.samples else min(anchor, first)
        samples = (yield Peek(start, first + count - start))[:, first - start :]
        if first < self._first or first + count > self._counts.samples:
            samples = samples.copy()
            samples[:, : max(self._first - first, 0)] = 0
            samples[:, max(self._counts.samples - first, 0) :] = 0
        return samples


@brief_kernel
def _interleaved(samples: np.ndarray) -> np.ndarray:
    """Return samples (antennas, n) as (n, antennas) complex64, which the front end takes most quickly."""
    result, antennas = empty(samples.size, np.complex64), len(samples)
    for m in range(antennas):
        for n in range(samples.shape[1]):
            result[np.uint64(n * antennas + m)] = samples[m, n]
    return result.reshape(samples.shape[1], antennas)


@brief_kernel
def _leading_zeros(row: np.ndarray) -> int:
    """Return how many samples at the start are zero."""
    first = 0
    while first < len(row) - _STRIDE and magnitude(row[first : first + _STRIDE]) == 0:
        first += _STRIDE
    while first < len(row) and row[first] == 0:
        first += 1
    return first


@brief_kernel
def _first_pilot(sent: np.ndarray, pilot: np.ndarray) -> int:
    """Return where in `sent` the first of the node's own bursts starts, or its length if none does."""
    for first in range(len(sent) - len(pilot) + 1):
        match, ours, theirs = 0j, 0.0, 0.0
        for n in range(len(pilot)):
            x, y = sent[first + n] + 0j, pilot[n]  # in double precision
            match += x * y.conjugate()
            ours, theirs = ours + x.real**2 + x.imag**2, theirs + y.real**2 + y.imag**2
        if match.real**2 + match.imag**2 > 0.9 * ours * theirs:
            return first
    return len(sent)
