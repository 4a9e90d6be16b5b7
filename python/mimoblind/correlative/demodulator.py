"""One burst, from its samples to its packets."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..packets import LinkEstimate, Packet
from ..phy.pulses import PULSE_REACH
from ..receiving.channel_fit import ChannelFit, fit_channel
from ..receiving.levelling import level
from ..receiving.window import Window
from . import closed_form, marker, outputs
from .acquisition import noise_floor
from .layout import layout
from .refined import Effort, RefinedEstimator
from .settings import CorrelativeLink
from .user_signal import UserSignal, align

_EFFORTS = (Effort(5, 1, False), Effort(9, 2, True), Effort(15, 3, True))
# Many users fill a long equaliser with more signals than a burst has symbols to tell apart, so one symbol is tried too.
_CROWDED_USERS, _CROWDED_EFFORT = 6, Effort(1, 4, True)
_MOST_ROWS = 96  # of a blind equaliser; a large array needs fewer symbols


class Demodulator(RefinedEstimator):
    """Takes `samples` (antennas, n) at about unit power, which hold a burst with `margin` symbols on each side.

    A user is recognised by its marker, and is sure once its CRC holds.
    """

    def __init__(self, link: CorrelativeLink, samples: np.ndarray, weights: np.ndarray | None, margin: int) -> None:
        self._link, self._margin, sps = link, margin, link.samples_per_symbol
        inset = PULSE_REACH + margin + round(link.max_delay)
        core = slice(inset, samples.shape[1] // sps - inset)
        samples, weights = level(samples, slice(core.start * sps, core.stop * sps), sps, weights) or (samples, weights)
        longest = max(_MOST_ROWS // (outputs.PHASES * len(samples)) - 1, 2) | 1
        efforts = _EFFORTS + (_CROWDED_EFFORT,) * (link.transmitters >= _CROWDED_USERS)
        efforts = tuple(effort._replace(length=min(effort.length, longest)) for effort in efforts)
        super().__init__(Window.of_burst(samples, link, weights, outputs.PHASES), link.model, efforts, None, core)

    def detect(self) -> int | None:
        """Find any one user. Return roughly how many symbols late it is, or None if this is no burst of the link."""
        if self._link.method == "closed_form":
            self._identify_in_closed_form()
        else:
            self.find_one()
        return self.users[0].first + self.model.taps // 2 - PULSE_REACH - self._margin if self.users else None

    def packets(self, origin: int, scale: float) -> list[Packet]:
        """Decode after `detect`. The samples began at stream position `origin`, and were divided by `scale`."""
        if self._link.method == "refined":
            self.run()
        heard = [user for user in self.users if user.decoder.decode() or user.is_evident]
        if not heard:
            return []
        heard.sort(key=lambda user: user.transmitter)
        fit = fit_channel(self.window, heard)
        links = [self._estimate(user, fit, scale) for user in heard]
        start = max(origin + round(min(link.delay_samples for link in links)), 0)  # of the earliest user
        return [
            self._packet(user, start, replace(link, delay_samples=origin - start + link.delay_samples))
            for user, link in zip(heard, links, strict=True)
        ]

    def _choose(self, candidates: Iterator[UserSignal]) -> UserSignal | None:
        return next(filter(self._lock, candidates), None)

    def _align(self, users: list[UserSignal]) -> None:
        align(users, spare=3, causal=False)

    def _in_doubt(self) -> list[UserSignal]:
        return [user for user in self.users if user.decoder.message is None]

    def _lock(self, user: UserSignal) -> bool:
        return marker.lock(user, layout(self._link, user.transmitter), self._margin + PULSE_REACH, self._margin)

    def _identify_in_closed_form(self) -> None:
        """The paper's receiver, which makes one pass."""
        received = self.window.by_symbol(self.window.samples)
        core = received[:, self._core]
        noise_var = noise_floor(np.linalg.eigvalsh(core @ core.conj().T / core.shape[1]), core.shape[1])
        noise = noise_var * np.eye(len(core))[None]
        found = closed_form.find_users(self.window, received.astype(complex), self.model, noise)
        self.users = list(filter(self._lock, found))
        for user in self.users:
            user.state.start -= self.model.taps // 2 * outputs.PHASES
        if self.users:
            align(self.users, spare=self.model.taps // 2, causal=False)

    def _estimate(self, user: UserSignal, fit: ChannelFit, scale: float) -> LinkEstimate:
        """Return how a user was heard, with its delay counted from the first sample."""
        link = self._link
        peak, gains = outputs.arrival(user.response(), link.samples_per_symbol, link.rolloff)
        return LinkEstimate(
            transmitter=user.transmitter,
            offset_hz=user.state.cfo * link.symbol_rate,
            delay_samples=(user.first + peak - PULSE_REACH) * link.samples_per_symbol,
            snr_db=fit.snr_db(user),
            channel=gains * scale * np.exp(1j * user.state.phase[0]),
        )

    def _packet(self, user: UserSignal, start: int, estimate: LinkEstimate) -> Packet:
        lag, decoder, places = self._link.lag, user.decoder, layout(self._link, user.transmitter)
        # Each white symbol as its two coloured ones show it, given its neighbours in the chain
        error = decoder.equalised - decoder.symbols
        symbols = decoder.white + (error[:-lag] + decoder.g.conjugate() * error[lag:]) * 0.5**0.5
        payload, sequence = decoder.message or (None, None)
        return Packet(
            sample=start,
            transmitter=user.transmitter,
            sequence=sequence,
            payload=payload,
            links=(estimate,),
            length=places.burst_samples,
            symbols=symbols[places.data],
        )
