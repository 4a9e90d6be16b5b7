"""From one find to the home users' packets."""

from dataclasses import dataclass

import numpy as np

from ..packets import LinkEstimate, Packet
from ..phy.arrays import phasor
from ..receiving.energy_detector import Detection
from ..receiving.timing import whole_symbols
from . import beams
from .detection import detector_beams
from .ilsp import Slicer, fit_channel
from .reader import Frame, Guess, Reader, Stream
from .stages import estimate_burst
from .subspace import signal_subspace

_ROUNDS = 8  # of separating, decoding and cancelling
_SMALL_ARRAY = 4  # antennas up to which the eigenvalues cannot be trusted to count users
_SURE_MATCH = 0.7  # correlation with the training at which a user counts as present
_SURE_TRAINING = 16  # symbols; with fewer, the symbol rate must show too
_SYMBOL_RATE_LINE = 3.0  # standard deviations


@dataclass(frozen=True, eq=False)
class _View:
    """The samples of a round, with the decoded users cancelled, and their subspace."""

    samples: np.ndarray
    symbols: np.ndarray  # at the timing that suits all users together
    whitener: np.ndarray  # (dimensions searched, antennas)
    white: np.ndarray  # its output during the burst
    roomy: bool  # some dimensions hold only noise, and all the others are searched


@dataclass(eq=False)
class _Heard:
    """A beam and what it holds."""

    view: _View
    beam: np.ndarray
    stream: Stream
    frame: Frame | None = None


class Burst:
    """Decodes one find. `refined` goes on only while a home user is missing and there is progress."""

    def __init__(self, reader: Reader, find: Detection) -> None:
        self._reader, self._link, self._find = reader, reader.link, find
        self._slicer = Slicer(reader.alphabet, 0)
        self._live = find.samples.any(axis=1)  # a dead antenna would hide the level of the noise
        self._samples = find.samples if self._live.all() else find.samples[self._live]
        self._decoded: dict[tuple[int, int], _Heard] = {}  # by cell and user
        self._suspects: dict[int, _Heard] = {}  # home users whose training was heard
        self._noise_var = np.inf
        self._waveforms: list[np.ndarray] = []  # of the first users in _decoded
        self._fitted: dict[tuple[int, int], np.ndarray] = {}  # their channels

    def packets(self) -> list[Packet]:
        """Return a packet, good or bad, for each home user that was heard."""
        if not len(self._samples):
            return []
        if self._link.method == "refined":
            self._separate_and_cancel()
            if self._waveforms:
                self._cancel()  # for the channels, which the beams of a crowded array give poorly
        else:
            self._follow_the_paper()
        home = {user: heard for (cell, user), heard in self._decoded.items() if cell == self._link.cell}
        return [self._packet(heard) for _, heard in sorted((self._suspects | home).items())]

    def _separate_and_cancel(self) -> None:
        samples, wide = self._samples, False
        for _ in range(_ROUNDS):
            view, before = self._look(samples, wide), len(self._decoded)
            left = []
            for beam in self._blind_beams(view, wide):
                heard = self._listen(view, beam)
                if self._complete():
                    return
                if heard.frame is None:
                    left.append(heard)
            if view.roomy and all(map(self._is_foreign, left)):
                return  # every dimension is accounted for, so the missing users are absent
            for heard in left:
                self._insist(heard)
                if self._complete():
                    return
            if len(self._decoded) == before:
                if wide or not any(heard.stream.timing.strength > _SYMBOL_RATE_LINE for heard in left):
                    return
                wide = True
            else:
                samples = self._cancel()

    def _cancel(self) -> np.ndarray:
        """Fit the channels of all users decoded so far, and return the samples without them."""
        fresh, length = list(self._decoded.values())[len(self._waveforms) :], self._samples.shape[1]
        self._waveforms += [self._reader.remake(one.stream, one.frame, length) for one in fresh if one.frame]
        known = np.array(self._waveforms)
        channel = fit_channel(self._samples, known).astype(np.complex64)
        self._fitted = dict(zip(self._decoded, channel.T, strict=True))
        rest = self._samples - channel @ known
        self._noise_var = min(self._noise_var, np.vdot(rest, rest).real / (rest.size * self._link.samples_per_symbol))
        return rest

    def _follow_the_paper(self) -> None:
        link, reader = self._link, self._reader
        view = self._look(self._samples, wide=False)
        burst = view.symbols[:, whole_symbols(view.symbols, reader.count)[0] :][:, : reader.count]
        found = estimate_burst(link, burst)
        for beam in detector_beams(found.channel, link.detector, found.noise_var):
            self._listen(view, beam.astype(np.complex64))

    def _look(self, samples: np.ndarray, wide: bool) -> _View:
        reader, antennas = self._reader, len(samples)
        # The timing of a large array is sought on a few antennas
        symbols = reader.filtered(samples, reader.timing(samples[:: max(antennas // 4, 1)]))
        burst = symbols[:, reader.spare : reader.spare + reader.count]
        space = signal_subspace(burst)
        crowded = antennas <= _SMALL_ARRAY or space.heard >= antennas - 1
        size = min(antennas if crowded else space.heard + 2 * wide, len(space.powers))
        self._noise_var = min(self._noise_var, space.noise_var)
        whitener = space.whitener(size).astype(np.complex64)
        white = whitener @ burst
        kept = ~beams.images(white, space.powers[:size])
        return _View(samples, symbols, whitener[kept], white[kept], size < antennas and bool(kept.all()))

    def _blind_beams(self, view: _View, wide: bool) -> np.ndarray:
        """Return beams (n, antennas), the likeliest to hold home users first."""
        white, size = view.white, len(view.white)
        if not size:
            return view.whitener
        if wide:  # more users than antennas have no orthogonal beams
            starts = beams.random_starts(np.random.default_rng(0), 4 * size, white)
            found = beams.single_beams(white, starts, self._slicer.circular)
            found = found[beams.distinct(found)[: 2 * size]]
        else:
            found = beams.joint_beams(white, self._slicer.circular)
        found = found @ view.whitener
        opening = view.symbols[:, : 2 * self._reader.spare + self._reader.known]
        return found[np.argsort(-self._reader.likeness(found @ opening))]

    def _listen(self, view: _View, beam: np.ndarray) -> _Heard:
        heard = _Heard(view, beam, self._reader.read(beam @ view.samples))
        self._try(heard, home=True)
        if heard.frame is None and self._is_sure(heard.stream) and not self._is_foreign(heard):
            user = heard.stream.guesses[0].user
            if user not in self._suspects or heard.stream.noise_var < self._suspects[user].stream.noise_var:
                self._suspects[user] = heard
        return heard

    def _try(self, heard: _Heard, home: bool) -> None:
        heard.frame = self._reader.decode(heard.stream, home)
        if heard.frame is not None:
            self._decoded.setdefault(heard.frame.guess[:2], heard)
            if not home:  # another cell's user, which shares a home user's training
                self._suspects = {user: other for user, other in self._suspects.items() if other is not heard}

    def _insist(self, heard: _Heard) -> None:
        """Decode another cell's user so that it can be cancelled, and aim the beam at its own decisions."""
        for attempt in range(3):
            self._try(heard, home=False)
            if heard.frame is not None or attempt == 2 or heard.stream.timing.strength < _SYMBOL_RATE_LINE / 2:
                return
            before, heard = heard, self._listen(heard.view, self._sharpened(heard))
            if heard.frame is not None or heard.stream.noise_var > before.stream.noise_var:
                return

    def _sharpened(self, heard: _Heard) -> np.ndarray:
        stream, whitener = heard.stream, heard.view.whitener
        inside = slice(self._reader.spare, -self._reader.spare)
        white = self._reader.filtered(whitener @ heard.view.samples, stream.timing)[:, inside]
        target = self._slicer.nearest(stream.symbols) * phasor(stream.turning)
        return (fit_channel(target[None, inside], white)[0] @ whitener).astype(np.complex64)

    def _complete(self) -> bool:
        return all((self._link.cell, user) in self._decoded for user in range(self._link.transmitters))

    def _is_sure(self, stream: Stream) -> bool:
        shown = self._reader.known >= _SURE_TRAINING or stream.timing.strength > 1.5 * _SYMBOL_RATE_LINE
        return shown and stream.match > _SURE_MATCH

    def _is_foreign(self, heard: _Heard) -> bool:
        return self._is_sure(heard.stream) and heard.stream.guesses[0].cell != self._link.cell

    def _packet(self, heard: _Heard) -> Packet:
        link, stream, frame = self._link, heard.stream, heard.frame
        guess = stream.guesses[0] if frame is None else frame.guess
        start = self._find.start - self._find.margin + self._reader.start(stream, guess)
        sample = max(round(start), 0)
        channel = np.zeros((link.receive_antennas, 1), dtype=np.complex64)
        channel[self._live, 0] = self._channel(heard, guess)
        # The beam's own noise is a closer limit than the eigenvalues where users fill every dimension
        noise_gain = float(np.linalg.norm(heard.beam)) ** 2 + 1e-30
        noise_var = min(self._noise_var, stream.noise_var * stream.gain**2 / noise_gain)
        estimate = LinkEstimate(
            transmitter=guess.user,
            offset_hz=stream.offset * link.symbol_rate,
            delay_samples=start - sample,
            snr_db=float(10 * np.log10(np.mean(np.abs(channel) ** 2) / (noise_var + 1e-30) + 1e-30)),
            channel=channel * self._find.scale,
        )
        return Packet(
            sample=sample,
            transmitter=guess.user,
            sequence=None if frame is None else frame.sequence,
            payload=None if frame is None else frame.payload,
            links=(estimate,),
            length=self._find.samples.shape[1] - 2 * self._find.margin,
            symbols=self._reader.data(stream, guess),
        )

    def _channel(self, heard: _Heard, guess: Guess) -> np.ndarray:
        """Return a user's channel (antennas,) at its first symbol: what the array has in common with its beam."""
        view, stream = heard.view, heard.stream
        if guess[:2] in self._fitted:
            return self._fitted[guess[:2]] * np.exp(1j * stream.turning[guess.first])
        burst = view.symbols[:, guess.first : guess.first + self._reader.count]
        shared = burst @ (heard.beam @ burst).conj() / burst.shape[1]
        if len(view.white) < len(burst):
            shared = shared - self._noise_var * heard.beam.conj()
        response = complex(heard.beam @ shared)
        return shared * (stream.gain * np.exp(1j * stream.turning[guess.first]) / guess.rotation / (response or 1))
