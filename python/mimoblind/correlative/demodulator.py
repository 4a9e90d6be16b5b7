"""One burst, from its outputs to its packets. Each further effort is made only while a CRC still fails."""

from dataclasses import dataclass, replace

import numpy as np

from ..packets import LinkEstimate, Packet
from ..phy.pulses import PULSE_REACH
from . import closed_form, front_end, marker
from .acquisition import Search, noise_floor
from .joint import Fit, align
from .layout import Layout, layout
from .settings import CorrelativeLink
from .source import Source

_EFFORTS = ((5, 1), (9, 2), (15, 3))  # an equaliser's window in symbols, and starting points for each signature
# Many users fill a long window with more signals than a burst has symbols to tell apart, so one symbol is tried too.
_CROWDED_USERS, _CROWDED_EFFORT = 6, (1, 4)
_MOST_ROWS = 96  # of a window; a large array needs fewer symbols
_PASSES = 10  # of the joint equaliser and the decoder
_DRIFT_SYMBOLS = 2000  # in a longer burst, the sample clocks' difference is always fitted


@dataclass
class _User:
    source: Source
    layout: Layout
    evident: bool  # its marker leaves no doubt that it was sent
    message: tuple[bytes, int] | None = None  # payload and sequence number
    llrs: np.ndarray | None = None  # of its bits on air, from the trellis
    prior_llrs: np.ndarray | None = None  # and from the code

    def decode(self) -> bool:
        """Try the CRC. Once it holds the symbols are known, and the source can be cancelled exactly."""
        source = self.source
        self.llrs = self.layout.llrs(source.belief.probabilities, self.prior_llrs)
        self.message = self.layout.decode(self.llrs)
        if self.message is not None:
            source.fix(self.layout.white_symbols(*self.message).astype(np.complex64))
        return source.certain

    def consult_code(self) -> None:
        assert self.llrs is not None
        self.prior_llrs = self.layout.feedback(self.llrs)
        self.source.log_prior = self.layout.log_prior(self.prior_llrs)
        self.source.infer()


class Demodulator:
    """Takes `samples` (antennas, n) at about unit power, which hold a burst with `margin` symbols on each side."""

    def __init__(self, link: CorrelativeLink, samples: np.ndarray, margin: int) -> None:
        self._link, self._model, self._margin = link, link.model, margin
        self._received = front_end.outputs(samples, link.samples_per_symbol)
        inset = PULSE_REACH + margin + round(link.max_delay)
        self._core = slice(inset, self._received.shape[1] - inset)
        self._drift = self._received.shape[1] > _DRIFT_SYMBOLS
        self._efforts = _EFFORTS + (_CROWDED_EFFORT,) * (link.transmitters >= _CROWDED_USERS)
        self._users: dict[int, _User] = {}
        self._noise_var: float | None = None
        self._nothing_left = False

    def detect(self) -> int | None:
        """Find any one user. Return roughly how many symbols late it is, or None if this is no burst of the link."""
        if self._link.method == "closed_form":
            self._identify_in_closed_form()
        else:
            any(self._acquire(window, tries) or self._nothing_left for window, tries in self._efforts)
        if not self._users:
            return None
        source = next(iter(self._users.values())).source
        return source.first + self._model.taps // 2 - PULSE_REACH - self._margin

    def packets(self, origin: int, scale: float) -> list[Packet]:
        """Decode after `detect`. The samples began at stream position `origin`, and were divided by `scale`."""
        for user in self._users.values():
            user.decode()
        if self._link.method == "refined":
            self._refine()
        heard = [user for user in self._users.values() if user.message or user.evident]
        if not heard:
            return []
        heard.sort(key=lambda user: user.source.user)
        fit = Fit(self._received, [user.source for user in heard], drift=self._drift, columns=self._core)
        links = [
            self._estimate(user.source, channel, fit.noise_var, scale)
            for user, channel in zip(heard, fit.channel, strict=True)
        ]
        start = max(origin + round(min(link.delay_samples for link in links)), 0)  # of the earliest user
        return [
            self._packet(user, start, replace(link, delay_samples=origin - start + link.delay_samples))
            for user, link in zip(heard, links, strict=True)
        ]

    @property
    def _pending(self) -> list[_User]:
        return [user for user in self._users.values() if user.message is None]

    def _refine(self) -> None:
        for effort, (window, tries) in enumerate(self._efforts):
            if effort:  # whoever still fails may have settled on a wrong carrier or marker
                for user in self._pending:
                    self._acquire(window, tries, again=user)
            progress = True
            while progress:
                while len(self._users) < self._model.users and (found := self._acquire(window, tries)):
                    found.decode()
                progress = bool(self._pending) and self._iterate(drift=self._drift or effort > 0)
            if not self._pending and (self._nothing_left or len(self._users) == self._model.users):
                return

    def _acquire(self, window: int, tries: int, again: _User | None = None) -> _User | None:
        """Search what the known users leave for one more, or for the user `again`, and record it."""
        others = [user.source for user in self._users.values() if user is not again]
        received = Fit(self._received, others, drift=self._drift).residual if others else self._received
        wanted = [again.source.user] if again else [k for k in range(self._model.users) if k not in self._users]
        window = min(window, max(_MOST_ROWS // len(received) - 1, 2) | 1)
        search = Search(received, self._model, window, self._noise_var, self._core)
        self._noise_var = search.noise_var
        self._nothing_left = search.is_empty
        for source in search.candidates(wanted, tries, patient=tries > 1):
            found = self._lock(source)
            if found is not None:
                if again:
                    found.decode()
                return found
        return None

    def _lock(self, source: Source) -> _User | None:
        places = layout(self._link, source.user)
        score = marker.lock(source, places, self._margin + PULSE_REACH, self._margin)
        if not score:
            return None
        self._users[source.user] = _User(source, places, score >= marker.needed_scores(places)[1])
        return self._users[source.user]

    def _iterate(self, drift: bool) -> bool:
        """Pass beliefs between the joint equaliser and the code while that helps. Say whether a user decoded."""
        sources = [user.source for user in self._users.values()]
        align(self._received, sources, spare=3, causal=False)
        before, stalls = np.inf, 0
        for _ in range(_PASSES):
            pending = self._pending
            for user in pending:
                user.consult_code()
            Fit(self._received, sources, drift=drift).equalise()
            if sum(user.decode() for user in pending):
                return True
            doubt = sum(user.source.belief.variance for user in pending)
            before, stalls = min(doubt, before), stalls + (doubt > 0.93 * before)
            if stalls == 2:
                break
        return False

    def _identify_in_closed_form(self) -> None:
        """The paper's receiver, which makes one pass."""
        core = self._received[:, self._core]
        noise_var = noise_floor(np.linalg.eigvalsh(core @ core.conj().T / core.shape[1]), core.shape[1])
        found = closed_form.separate(self._received.astype(complex), self._model, noise_var * np.eye(len(core))[None])
        sources = [source for source in found if self._lock(source)]
        for source in sources:
            source.first -= self._model.taps // 2
        if sources:
            align(self._received, sources, spare=self._model.taps // 2, causal=False)

    def _estimate(self, source: Source, channel: np.ndarray, noise_var: float, scale: float) -> LinkEstimate:
        """Return how a user was heard, with its delay counted from the first sample."""
        link = self._link
        peak, gains = front_end.arrival(channel, link.samples_per_symbol, link.rolloff)
        energy = float(np.vdot(channel, channel).real) / link.receive_antennas
        return LinkEstimate(
            transmitter=source.user,
            offset_hz=source.offset * link.symbol_rate,
            delay_samples=(source.first + peak - PULSE_REACH) * link.samples_per_symbol,
            snr_db=float(10 * np.log10((energy + 1e-30) / (noise_var + 1e-30))),
            channel=gains * scale * np.exp(1j * source.phase[0]),
        )

    def _packet(self, user: _User, start: int, estimate: LinkEstimate) -> Packet:
        link, source = self._link, user.source
        # Each white symbol as its two coloured ones show it, given its neighbours in the chain
        error = source.y - source.belief.coloured
        symbols = source.belief.white + (error[: -link.lag] + source.g.conjugate() * error[link.lag :]) * 0.5**0.5
        payload, sequence = user.message or (None, None)
        return Packet(
            sample=start,
            transmitter=source.user,
            sequence=sequence,
            payload=payload,
            links=(estimate,),
            length=user.layout.burst_samples,
            symbols=symbols[user.layout.data],
        )
