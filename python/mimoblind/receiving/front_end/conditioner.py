"""The front end on an endless stream."""

import math
import numbers
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...link import Link
from . import channel_filter
from .band import NARROWEST, Band, noise_floor, spill
from .blanker import blank
from .findings import Findings, Interferer, Sighting
from .narrowband import remove_narrowband
from .queue import SampleQueue, WeightQueue
from .screening import Screened, screen
from .tones import is_near_dc, may_hold_tone
from .whitening import Whitener

_MAX_ANTENNAS = 1024
_PIECE = 1 << 16  # samples buffered at a time, however many the caller brings
_PATROL = 128  # blocks; one in so many gets a closer look even if it seems clean
_LATELY = 16  # blocks after a quiet one, in which the patrol seeks no jammer
_FLOOR_JUMP = 5.0  # from one block to the next, which may be a jammer that fills the spectrum
_NARROW = 0.08  # spill of all the antennas together, below which a jammer is sought
_AUDIBLE = 4.0  # times the noise in one direction, which a jammer that is worth nulling exceeds by far
_LARGEST = float(np.finfo(np.float32).max)


class Conditioned(NamedTuple):
    """The next stretch of the conditioned stream."""

    samples: np.ndarray  # (antennas, n) complex64
    weights: np.ndarray  # (n,) float32: 1 for a sample to trust, 0 for one that was erased


class Intake(NamedTuple):
    """What `process_apart` made of some samples."""

    storage: np.ndarray  # (antennas, room + n) complex64: unset columns, and then the next of the conditioned stream
    treated: list[tuple[int, np.ndarray]]  # of those n, the first column and the weights of each block that has any
    taken: int  # samples given
    invalid: int  # of which these had NaN or infinity


class Conditioner:
    """Takes samples in pieces of any size, and returns them without the interference that it can remove.

    The wanted signal is `bandwidth` wide, and its centre is within `max_frequency_offset` of zero. Give its
    `symbol_rate` if it is a train of pulses, which helps to tell it from a jammer. All are in hertz.

    The output is aligned with the input and as long, but comes up to `latency` samples later, and `flush` returns
    the rest. It does not depend on how the stream is cut, and in clean air it equals the input. NaN and infinity
    count as zero.

    >>> conditioner = Conditioner(antennas=1, sample_rate=1e6, bandwidth=300e3)
    >>> noise = np.random.default_rng(0).normal(size=(1, 20_000)).view(complex) / np.sqrt(2)
    >>> samples, weights = conditioner.process(noise + 31.6 * np.exp(2j * np.pi * 0.047 * np.arange(10_000)))
    >>> print(conditioner.interferers[0])
    a tone at +47 kHz, 30 dB, removed
    """

    def __init__(
        self,
        antennas: int,
        sample_rate: float,
        bandwidth: float,
        max_frequency_offset: float = 0.0,
        symbol_rate: float = 0.0,
    ) -> None:
        _check("antennas", antennas, 1, _MAX_ANTENNAS, numbers.Integral)
        _check("sample_rate", sample_rate, 1e-9, 1e12)
        _check("bandwidth", bandwidth, NARROWEST * sample_rate, sample_rate)
        _check("max_frequency_offset", max_frequency_offset, 0, math.inf)
        if symbol_rate != 0:
            _check("symbol_rate", symbol_rate, bandwidth / 2, bandwidth)
        self.antennas = int(antennas)
        self.settings = (antennas, sample_rate, bandwidth, max_frequency_offset, symbol_rate)
        self.band = band = Band(bandwidth / sample_rate, max_frequency_offset / sample_rate, symbol_rate / sample_rate)
        self._margin = band.context + band.settling
        self.latency = band.block + self._margin
        self.invalid_samples = 0  # columns that had NaN or infinity
        # Whether a sighting in a block is the receiving node's own doing. It is then treated, but not listed.
        self.is_own: Callable[[Sighting, range], bool] = lambda sighting, block: False
        self._findings = Findings(sample_rate)
        self._input = SampleQueue(self.antennas)
        # These outlast a restart, so that a series of short streams in clean air costs no more than a long one.
        self._whitener = Whitener(band)
        self._alert = False  # whether the last block had lasting interference
        self._floor = math.inf  # of the last block
        self._blocks = 0  # so far
        self._quiet_until = 0  # in those
        self.restart(0)

    @classmethod
    def for_link(cls, link: Link) -> "Conditioner":
        """Return the conditioner for a link's receive antennas, whatever its `front_end` key says."""
        rate, symbol_rate = link.sample_rate, getattr(link, "symbol_rate", 0.0)
        return cls(link.receive_antennas, rate, min(link.bandwidth, rate), link.max_frequency_offset, symbol_rate)

    @property
    def interferers(self) -> tuple[Interferer, ...]:
        """What has been found so far, at most the latest 16. Any thread may read this."""
        return self._findings.interferers

    @staticmethod
    @cache
    def prepare() -> None:
        """Load every compiled loop, so that none is compiled while samples flow."""
        SampleQueue.prepare()
        rehearsal = Conditioner(2, 1.0, 0.3)
        tones = np.exp(1j * np.arange(3 * rehearsal.latency) * [[0.5], [2.5]])  # one inside the band, and one outside
        tones[0, rehearsal.latency] += 10  # and an impulse that they hide
        rehearsal.process(np.ones((2, 2)) @ tones)
        rehearsal.flush()

    def process(self, samples: ArrayLike) -> Conditioned:
        """Take the next samples (antennas, n), and return the conditioned ones that they complete."""
        try:
            samples = np.atleast_2d(samples)
        except ValueError:
            raise InputError("the rows of samples differ in length. Give one row per antenna, all as long.") from None
        if samples.ndim != 2 or len(samples) != self.antennas or samples.dtype.kind not in "biufc":
            raise InputError(
                f"the samples have shape {samples.shape} and type {samples.dtype}, but this front end takes numbers "
                f"shaped ({self.antennas}, time). Give one row per antenna."
            )
        parts = [self._emit(self._take(samples[:, n : n + _PIECE])) for n in range(0, max(samples.shape[1], 1), _PIECE)]
        return parts[0] if len(parts) == 1 else Conditioned(*map(np.hstack, zip(*parts, strict=True)))

    def process_into(self, samples: np.ndarray, output: SampleQueue, weights: WeightQueue) -> None:
        """`process` for a receiver, which has checked and cut the samples, and whose queues save a copy."""
        start, count = output.end, self._take(samples)
        for first, lowered in self._fill(output.extend(count)) if count else ():
            weights.add(start + first, lowered)

    def process_apart(self, samples: np.ndarray, room: int) -> Intake:
        """`process_into` for a receiver whose queues are in use on another thread."""
        invalid, count = self.invalid_samples, self._take(samples)
        storage = np.empty((self.antennas, room + count), np.complex64)
        treated = self._fill(storage[:, room:]) if count else []
        return Intake(storage, treated, samples.shape[1], self.invalid_samples - invalid)

    def flush(self) -> Conditioned:
        """End the stream and return the rest of it. Further samples count as a new stream; findings are kept."""
        rest = self._emit(self._input.end - self._position)
        self.restart(self._position)
        return rest

    def restart(self, position: int) -> None:
        """Drop the samples held, and begin a new stream whose first sample findings count as `position`."""
        self._input.restart(position)
        self._first = self._position = position  # of the stream's first sample, and of the next to return
        self._search_until = position + self._whitener.busy  # where the search for a jammer ends
        self._search_above = 0.0  # the floor that calls for it until then. Impulses raise it only until they are out.
        self._whitener = Whitener(self.band)
        self._previous: np.ndarray = np.empty((self.antennas, 0), dtype=np.complex64)  # the last block returned
        self._at_rest = self._previous  # the last before a tone near DC
        self._holds_dc = False

    def keep_findings_of(self, other: "Conditioner") -> None:
        """Go on with the list of a conditioner that this one replaces."""
        self._findings.interferers = other.interferers

    def _take(self, samples: np.ndarray) -> int:
        """Hold the samples, and return how many can now be given out."""
        self.invalid_samples += self._input.append_finite(samples)
        return max(self._input.end - self._margin - self._position, 0) // self.band.block * self.band.block

    def _emit(self, count: int) -> Conditioned:
        result = Conditioned(np.empty((self.antennas, count), np.complex64), np.ones(count, np.float32))
        for first, weights in self._fill(result.samples) if count else ():
            result.weights[first : first + len(weights)] = weights
        return result

    def _fill(self, output: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """Set `output` to the next samples, which are whole blocks unless the stream ends. Return the first column and
        the weights of each block that was treated."""
        band, held, start, count = self.band, self._input, self._position, output.shape[1]
        output[...] = held.samples[:, start - held.start :][:, :count]
        treated, finds_jammers, is_wary = [], self.antennas > 1, self._alert or self._whitener.busy
        firsts = range(0, count, band.block)
        for first, suspect, floor, quiet in zip(
            firsts, *(each.tolist() for each in self._screen(len(firsts))), strict=True
        ):
            if quiet:
                self._quiet_until = self._blocks + _LATELY
            if floor > _FLOOR_JUMP * self._floor and finds_jammers:
                if start + first >= self._search_until:
                    self._search_above = _FLOOR_JUMP / 2 * self._floor
                self._search_until = start + first + 3 * band.block  # by then it fills a whole window
            patrols = self._blocks % _PATROL == 0
            search_above = self._search_above if start + first < self._search_until else math.inf
            if patrols and self._blocks >= self._quiet_until:
                search_above = 0.0
            is_due = suspect or is_wary or search_above < math.inf
            if is_due or (patrols and self._has_faint_interference(start + first)):
                columns = output[:, first : first + band.block]
                self._previous = output[:, first - band.block : first] if first else self._previous
                treated.append((first, np.ones(columns.shape[1], np.float32)))
                block = range(start + first, start + first + columns.shape[1])
                self._condition(block, columns, treated[-1][1], search_above)
                is_wary = self._alert or self._whitener.busy
            self._floor, self._blocks = floor, self._blocks + 1
        self._previous = output[:, firsts[-1] :].copy()  # the caller may change what it is given
        self._position += count
        held.forget(self._position - self._margin)
        return treated

    def _screen(self, blocks: int) -> Screened:
        """Look at the next blocks. The stream is mirrored at its ends."""
        band, held = self.band, self._input
        if held.end - self._first < band.block:
            return Screened(np.ones(blocks, bool), np.full(blocks, math.inf), np.zeros(blocks, bool))
        first, stop = self._position - band.context, self._position + blocks * band.block + band.context
        before, after = max(self._first - first, 0), max(stop - held.end, 0)
        if not before and not after:
            return screen(band, held.storage, first - held.storage_start, blocks)
        samples = held.samples[:, first + before - held.start : stop - after - held.start]
        return screen(band, np.ascontiguousarray(np.pad(samples, ((0, 0), (before, after)), mode="reflect")), 0, blocks)

    def _has_faint_interference(self, position: int) -> bool:
        """Look at a block's spectrum as finely as the treatment does, which shows fainter tones than screening can."""
        first, held = max(position - self.band.context, self._first) - self._input.start, self._input.samples
        density, levels = self.band.density(
            held[:, first : first + self.band.block + 2 * self.band.context].astype(complex)
        )
        gains, _ = channel_filter.design(self.band, levels)
        return gains is not None or may_hold_tone(density, self.band.signal_level(levels))

    def _condition(self, block: range, output: np.ndarray, weights: np.ndarray, search_above: float) -> None:
        """Treat one block of stream positions. `output` and `weights` are changed only if there is cause.

        If the noise floor reaches `search_above`, jammers are sought even if the spectrum does not suggest one.
        """
        band, held = self.band, self._input
        origin = block.start - self._margin  # of the window
        present = slice(max(self._first - origin, 0), min(held.end - origin, band.block + 2 * self._margin))
        heard = held.samples[:, origin + present.start - held.start : origin + present.stop - held.start]
        if heard.shape[1] < band.context:
            return
        window = np.empty((self.antennas, band.block + 2 * self._margin), dtype=complex)
        if heard.shape != window.shape:  # beyond the stream's ends, zeros would make DC a step
            window[...] = heard.mean(axis=1, keepdims=True, dtype=complex)
        window[:, present] = heard
        span = slice(max(present.start, band.settling), min(present.stop, window.shape[1] - band.settling))
        columns = slice(self._margin - span.start, self._margin - span.start + len(block))  # the block's, in the span

        # A faint tone near DC is excised in some blocks and not in others, and DC must not step between them.
        if not self._holds_dc and self._previous.size:
            self._at_rest = self._previous.copy()
        samples, seen, noise, levels, impulses = remove_narrowband(band, window, present, span, self._at_rest)
        self._holds_dc = any(each.kind == "tone" and is_near_dc(each.frequency, samples.shape[1]) for each in seen)
        blank(samples, band.chunk, impulses)
        search = noise >= search_above
        if not (search or self._whitener.nulling) and spill(levels[band.inside], noise, band.core) < _NARROW:
            search = levels[band.middle].mean() > (1 + _AUDIBLE / self.antennas) * noise
        unfiltered = np.ones(band.subbands, bool)
        if seen and self.antennas > 1 and (search or self._whitener.busy):
            unfiltered = levels >= 0.5 * band.density(window[:, span])[1]
            unfiltered[band.middle] = True
        whitened, jammers, beneath = self._whitener.process(samples, columns, noise, unfiltered, search)
        if whitened is not samples:
            blank(whitened, band.chunk, impulses)  # those that the jammer hid

        self._alert = bool(seen)
        hits = impulses[columns].nonzero()[0].tolist()
        weights[hits] = 0
        if seen:  # the filter rings where the stream starts and ends, which is blanked but is nothing on the air
            settled = range(present.start + band.settling - self._margin, present.stop - band.settling - self._margin)
            hits = [hit for hit in hits if hit in settled]
        if hits:
            if not seen:  # they were still in the spectrum, and raised its floor
                noise = noise_floor(band.density(samples)[1])
            power = sum([impulses.item(columns.start + hit) for hit in hits]) / len(hits)
            seen.append(Sighting("impulses", power, samples=len(hits)))
        if seen or whitened is not samples or not np.array_equal(samples[:, columns], output):
            _narrow(whitened, columns.start, output)
        for sighting in seen + jammers:
            if not self.is_own(sighting, block):
                self._findings.add(sighting, noise if beneath is None else beneath, block)


def _narrow(samples: np.ndarray, first: int, output: np.ndarray) -> None:
    """Fill complex64 `output` with the columns from `first`. A value beyond its range must not become infinite."""
    part = samples[:, first : first + output.shape[1]]
    if np.vdot(samples, samples).real >= _LARGEST**2:
        part = np.ascontiguousarray(part).view(float).clip(-_LARGEST, _LARGEST).view(complex)
    output[...] = part


def _check(name: str, value: Any, low: float, high: float, kind: Any = numbers.Real) -> None:
    if not (isinstance(value, kind) and low <= value <= high):
        wanted = "a whole number" if kind is numbers.Integral else "a number of hertz"
        raise InputError(f"{name} = {value!r} is not allowed. Use {wanted} from {low:g} to {high:g}.")
