"""From one detection to the home users' packets."""

import cmath
import math
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..packets import LinkEstimate, MethodEstimate, Packet
from ..phy.pulses import PULSE_REACH
from ..receiving.channel_fit import ChannelFit, fit_channel
from ..receiving.effort import is_overdue
from ..receiving.energy_detector import Detection
from ..receiving.hypothesis import Hypothesis
from ..receiving.joint import cancelled, decode_jointly
from ..receiving.levelling import level
from ..receiving.sounding import Sounding, strongest_path
from ..receiving.timing import whole_symbols
from ..receiving.window import Window
from .beam_reader import SURE_MATCH, BeamReader, Stream
from .detection import detector_beams
from .estimator import Estimate
from .ilsp import Slicer
from .opening import followed_users
from .separation import BlindSeparator
from .stages import estimate_burst

_ROUNDS = 8  # of separating, decoding and cancelling
_SMALL_ARRAY = 4  # antennas up to which the eigenvalues cannot be trusted to count users
_SURE_TRAINING = 16  # symbols; with fewer, the symbol rate must show too
_SYMBOL_RATE_LINE = 3.0  # standard deviations


class _Heard(NamedTuple):
    """A user of any cell, from the beam that held it."""

    hypothesis: Hypothesis
    stream: Stream
    noise_limit: float  # the most noise per antenna that this beam's SINR allows


def home_packets(reader: BeamReader, detection: Detection, weights: np.ndarray | None, sounds: bool) -> list[Packet]:
    """Return a packet, good or bad, for each home user that was heard."""
    packets = _Burst(reader, detection, detection.samples, weights).packets(sounds)
    if sum(packet.crc_ok for packet in packets) < reader.link.transmitters:
        # An array may null a foreign packet, so the samples are tried as they are first.
        sps, inset = reader.link.samples_per_symbol, 2 * detection.margin
        levelled = level(detection.samples, slice(inset, detection.samples.shape[1] - inset), sps, weights)
        if levelled is not None:
            again = _Burst(reader, detection, *levelled).packets(sounds)
            ranked = sorted([*again, *packets], key=lambda packet: packet.crc_ok)
            return [packet for _, packet in sorted({each.transmitter or 0: each for each in ranked}.items())]
    return packets


class _Burst:
    """`refined` goes on only while a home user is missing and there is progress."""

    def __init__(
        self, reader: BeamReader, detection: Detection, samples: np.ndarray, weights: np.ndarray | None
    ) -> None:
        self._reader, self._link, self._detection = reader, reader.link, detection
        self._live = np.array(
            [bool(row[0] or row.any()) for row in samples]
        )  # a dead antenna would hide the level of the noise
        self._window = Window.of_burst(samples if self._live.all() else samples[self._live], self._link, weights)
        self._slicer = Slicer(reader.alphabet, max(reader.max_cfo, 1e-6))  # on air no carrier is quite still
        self._decoded: dict[tuple[int, int], _Heard] = {}  # by cell and user
        self._suspects: dict[int, _Heard] = {}  # home users whose training was heard
        self._noise_var = np.inf  # per antenna and column, without the other cells
        self._first: Estimate | None = None  # by a method other than `refined`
        self._streams: list[Stream] = []  # each beam's, in the order in which they were read

    def packets(self, sounds: bool) -> list[Packet]:
        if not self._live.any():
            return []
        if self._link.method == "refined":
            self._separate_and_cancel()
        else:
            self._detect_linearly()
        decoded = {user: heard for (cell, user), heard in self._decoded.items() if cell == self._link.cell}
        home = [heard for _, heard in sorted((self._suspects | decoded).items())]
        if not home:
            return []
        others = [heard for (cell, _), heard in self._decoded.items() if cell != self._link.cell]
        users, sounding = [heard.hypothesis for heard in home + others], None
        if sounds and decoded:
            sounding = Sounding(self._window, users, self._detection.scale, self._link.sample_rate, self._live)
        fit = sounding.fit if sounding else fit_channel(self._window, users)
        left = np.vdot(fit.residual, fit.residual).real / fit.residual.size
        packets = [self._packet(heard, fit, min(self._noise_var, heard.noise_limit, left)) for heard in home]
        return packets if sounding is None else [sounding.added_to(packet) for packet in packets]

    def _separate_and_cancel(self) -> None:
        """The estimator's first beams usually suffice. Its search rounds run only once SIC has stalled."""
        samples, searching = self._window.samples, False
        for number in range(_ROUNDS):
            symbols, before = self._reader.symbols(samples), len(self._decoded)
            least = len(samples) if len(samples) <= _SMALL_ARRAY and not searching else 1
            separator = BlindSeparator(symbols[:, self._reader.spare : -self._reader.spare], self._slicer, least, None)
            self._noise_var = min(self._noise_var, separator.noise_var * self._window.oversampling)
            beams = separator.first_beams()
            for found in islice(separator.rounds(), searching):
                beams = np.vstack([detector_beams(found.channel, "mmse", found.noise_var), beams]).astype(np.complex64)
            opening = symbols[:, : 2 * self._reader.spare + self._reader.known]
            left = self._listen(samples, beams[np.argsort(-self._reader.likeness(beams @ opening))])
            if self._complete() or (separator.has_spare_dimensions and all(map(self._is_foreign, left))):
                return  # every dimension is accounted for, so the missing users are absent
            self._decode_jointly(left)
            if not (number or self._complete() or is_overdue()) and self._link.transmitters <= len(samples):
                self._follow_movement()
            if self._complete():
                return
            if len(self._decoded) > before:
                samples = cancelled(self._window, [heard.hypothesis for heard in self._decoded.values()]).samples
            elif searching or not any(stream.timing.strength > _SYMBOL_RATE_LINE for stream, _ in left):
                return
            else:
                searching = True

    def _detect_linearly(self) -> None:
        link, count, symbols = self._link, self._reader.count, self._reader.symbols(self._window.samples)
        found = self._first = estimate_burst(link, symbols[:, whole_symbols(symbols, count)[0] :][:, :count])
        self._noise_var = found.noise_var * self._window.oversampling
        beams = detector_beams(found.channel, link.detector, found.noise_var).astype(np.complex64)
        left = self._listen(self._window.samples, beams[found.channel.any(axis=0)])
        if link.estimator.turbo and not self._complete():
            self._decode_jointly(left)

    def _by_method(self, stream: Stream) -> MethodEstimate | None:
        """A user is named behind its beam, so the method may have had it in another column."""
        if self._first is None:
            return None
        column = np.flatnonzero(self._first.channel.any(axis=0))[self._streams.index(stream)]
        taps = np.zeros((len(self._live), 1, 1), dtype=complex)
        taps[self._live, 0, 0] = self._first.channel[:, column]
        return MethodEstimate(taps, self._first.offset[column] * self._link.symbol_rate)

    def _follow_movement(self) -> None:
        """Decode the missing users from the opening onwards."""
        known = [heard.hypothesis for heard in self._decoded.values()]
        found = followed_users(self._link, cancelled(self._window, known), self._slicer, self._decoded)
        if known and found:
            decode_jointly(self._window, [*known, *(user for user, _ in found.values())], patience=1)
        self._decoded |= {name: _Heard(*each, np.inf) for name, each in found.items() if each[0].decoder.message}

    def _listen(self, samples: np.ndarray, beams: Iterable[np.ndarray]) -> list[tuple[Stream, float]]:
        """Decode each beam as a home user's until none is missing. Return the others, with their noise limits."""
        left = []
        for beam in beams:
            stream = self._reader.read(beam @ samples)
            self._streams.append(stream)
            limit = stream.noise_var * stream.gain**2 * self._window.oversampling / (np.vdot(beam, beam).real + 1e-30)
            if not self._try(stream, limit, home=True):
                left.append((stream, limit))
                self._suspect(stream, limit)
            if self._complete():
                break
        return left

    def _try(self, stream: Stream, limit: float, home: bool) -> bool:
        for guess in self._reader.plausible(stream, home):
            hypothesis = self._reader.hypothesis(stream, guess)
            if hypothesis.decoder.decode():
                self._decoded.setdefault(guess[:2], _Heard(hypothesis, stream, limit))
                self._suspects = {user: heard for user, heard in self._suspects.items() if heard.stream is not stream}
                return True
        return False

    def _suspect(self, stream: Stream, limit: float) -> None:
        if self._is_sure(stream) and stream.guesses[0].cell == self._link.cell:
            user = stream.guesses[0].user
            if user not in self._suspects or stream.noise_var < self._suspects[user].stream.noise_var:
                self._suspects[user] = _Heard(self._reader.hypothesis(stream, stream.guesses[0]), stream, limit)

    def _decode_jointly(self, left: list[tuple[Stream, float]]) -> None:
        """Decode other cells' users so that they can be cancelled, and give the rest to the shared path."""
        failed: dict[tuple[int, int], _Heard] = {}
        for stream, limit in sorted(left, key=lambda each: -each[0].match):
            if self._try(stream, limit, home=False) or stream.timing.strength <= _SYMBOL_RATE_LINE / 2:
                continue
            if stream.guesses and not any(stream.repeats(heard.stream) for heard in (self._decoded | failed).values()):
                guess = stream.guesses[0]
                failed.setdefault(guess[:2], _Heard(self._reader.hypothesis(stream, guess), stream, limit))
        failed = {name: heard for name, heard in failed.items() if name not in self._decoded}
        decode_jointly(self._window, [heard.hypothesis for heard in (self._decoded | failed).values()], patience=1)
        self._decoded |= {name: heard for name, heard in failed.items() if heard.hypothesis.decoder.message}

    def _complete(self) -> bool:
        return all((self._link.cell, user) in self._decoded for user in range(self._link.transmitters))

    def _is_sure(self, stream: Stream) -> bool:
        shown = self._reader.known >= _SURE_TRAINING or stream.timing.strength > 1.5 * _SYMBOL_RATE_LINE
        return shown and stream.match > SURE_MATCH

    def _is_foreign(self, left: tuple[Stream, float]) -> bool:
        return self._is_sure(left[0]) and not self._reader.plausible(left[0], home=True)

    def _packet(self, heard: _Heard, fit: ChannelFit, noise_var: float) -> Packet:
        link, window, state, decoder = self._link, self._window, heard.hypothesis.state, heard.hypothesis.decoder
        path = strongest_path(window, state)
        start = self._detection.span.start + (path.start - PULSE_REACH * window.oversampling) * window.decimation
        sample, live_share = max(round(start), 0), len(window.samples) / len(self._live)
        channel = np.zeros((link.receive_antennas, 1), dtype=np.complex64)
        channel[self._live] = path.gains * cmath.exp(1j * state.phase[0])  # at its first symbol
        estimate = LinkEstimate(
            transmitter=heard.hypothesis.transmitter,
            offset_hz=state.cfo * link.symbol_rate,
            delay_samples=start - sample,
            snr_db=10 * math.log10(fit.energy(heard.hypothesis) * live_share / (noise_var + 1e-30) + 1e-30),
            channel=channel * (self._detection.scale / link.samples_per_symbol**0.5),
            by_method=self._by_method(heard.stream),
        )
        payload, sequence = decoder.message or (None, None)
        return Packet(
            sample=sample,
            transmitter=heard.hypothesis.transmitter,
            sequence=sequence,
            payload=payload,
            links=(estimate,),
            length=self._detection.samples.shape[1] - 2 * self._detection.margin,
            symbols=decoder.equalised,
            llrs=decoder.llrs,
        )
