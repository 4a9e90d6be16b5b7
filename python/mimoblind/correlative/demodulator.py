"""One burst, from its samples to its packets."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..packets import LinkEstimate, MethodEstimate, Packet
from ..phy.pulses import PULSE_REACH
from ..receiving.channel_fit import ChannelFit, fit_channel
from ..receiving.effort import is_overdue
from ..receiving.joint import cancelled, decode_jointly
from ..receiving.levelling import level
from ..receiving.sounding import Sounding
from ..receiving.window import Window
from . import closed_form, marker, outputs
from .acquisition import Effort, noise_floor
from .layout import layout
from .methods import equalised_users, run_plugin
from .middle import MIDDLES, Middle, MiddleEstimator
from .refined import FrameEstimator
from .settings import CorrelativeLink
from .user_signal import UserSignal, align

_EFFORTS = (Effort(5, 1, False), Effort(9, 4, True), Effort(15, 4, True))
# Many users fill a long equaliser with more signals than a burst has symbols to tell apart, so one symbol is tried too.
_CROWDED_USERS, _CROWDED_EFFORT = 6, Effort(1, 4, True)
_MOST_ROWS = 96  # of a blind equaliser; a large array needs fewer symbols


class Demodulator(FrameEstimator):
    """Takes `samples` (antennas, n) at about unit power, which hold a burst with `margin` symbols on each side.

    A user is recognised by its marker, and is sure once its CRC holds.
    """

    def __init__(self, link: CorrelativeLink, samples: np.ndarray, weights: np.ndarray | None, margin: int) -> None:
        self._link, self._margin, sps = link, margin, link.samples_per_symbol
        inset = PULSE_REACH + margin + round(link.max_delay)
        core = slice(inset, samples.shape[1] // sps - inset)
        self._plain = Window.of_burst(samples, link, weights, outputs.PHASES)
        levelled = level(samples, slice(core.start * sps, core.stop * sps), sps, weights)
        window = Window.of_burst(levelled.samples, link, levelled.weights, outputs.PHASES) if levelled else self._plain
        longest = max(_MOST_ROWS // (outputs.PHASES * len(samples)) - 1, 2) | 1
        efforts = _EFFORTS + (_CROWDED_EFFORT,) * (link.transmitters >= _CROWDED_USERS)
        efforts = tuple(effort._replace(length=min(effort.length, longest)) for effort in efforts)
        self._first: dict[int, MethodEstimate] = {}  # by a method other than `refined`
        super().__init__(window, link.model, efforts, None, core)

    def detect(self) -> int | None:
        """Find any one user. Return roughly how many symbols late it is, or None if this is no burst of the link."""
        if self._link.method != "refined":
            self._identify_in_one_pass()
        elif not self.find_one(slice(1)) and not self._nothing_left:
            for effort, middle in enumerate(MIDDLES, 1):
                first = self._middle(self._plain, middle).first_symbol()
                if first is not None:
                    return self._lateness(first)
                if self.find_one(slice(effort, effort + 1 if effort < len(MIDDLES) else None)):
                    break
        return self._lateness(self.users[0].first) if self.users else None

    def packets(self, origin: int, scale: float, sounds: bool) -> list[Packet]:
        """Decode after `detect`. The samples began at stream position `origin`, and were divided by `scale`."""
        if self._link.method == "refined":
            self.run()
        elif self._link.estimator.turbo:
            self._equalise(self.users)
        heard = [user for user in self.users if user.decoder.decode() or user.is_evident]
        if not heard:
            return []
        heard.sort(key=lambda user: user.transmitter)
        sounding = None
        if sounds and any(user.decoder.message for user in heard):
            sounding = Sounding(self.window, heard, scale, self._link.sample_rate)
        fit = sounding.fit if sounding else fit_channel(self.window, heard)
        links = [self._estimate(user, fit, scale) for user in heard]
        start = max(origin + round(min(link.delay_samples for link in links)), 0)  # of the earliest user
        packets = [
            self._packet(user, start, replace(link, delay_samples=origin - start + link.delay_samples))
            for user, link in zip(heard, links, strict=True)
        ]
        return packets if sounding is None else [sounding.added_to(packet) for packet in packets]

    def _lateness(self, first: int) -> int:
        return first + self.model.taps // 2 - PULSE_REACH - self._margin

    def _middle(self, window: Window, middle: Middle, decoded: Collection[int] = ()) -> MiddleEstimator:
        wanted = set(range(self.model.users)) - set(decoded)
        return MiddleEstimator(self._link, window, middle, self._margin + PULSE_REACH, self._margin, wanted)

    def _allow_for_movement(self, effort: int) -> None:
        """Follow the users that are still missing from the middle outwards. Fading is no gain step to be levelled."""
        while effort < len(MIDDLES) and not self._is_done() and not is_overdue():
            decoded = [user.copy() for user in self.users if user.decoder.message]
            left = cancelled(self._plain, decoded)
            found = self._middle(left, MIDDLES[effort], [user.transmitter for user in decoded]).followed()
            self._equalise_afresh(self._plain, found, decoded)
            if not any(user.decoder.message for user in found):
                return
            self.window, self.users = self._plain, [*decoded, *found]
            for user in self.users:
                user.window = self._plain

    def _equalise(self, users: list[UserSignal]) -> int:
        decoded = super()._equalise(users)
        if not decoded and any(user.decoder.message is None for user in users):
            decoded = self._equalise_afresh(self.window, users, [])
        return decoded

    def _equalise_afresh(self, window: Window, users: list[UserSignal], others: list[UserSignal]) -> int:
        """Recover the carrier of each of `users` that failed once more, and run the shared path with the `others`."""
        for number, user in enumerate(users):
            again = None if user.decoder.message else user.resynchronised()
            if again and marker.lock(again, layout(self._link, user.transmitter), 0, 0):
                users[number] = again
        return decode_jointly(window, [*users, *others], passes=6)

    def _in_doubt(self) -> list[UserSignal]:
        return [user for user in self.users if user.decoder.message is None]

    def _lock(self, user: UserSignal) -> bool:
        return marker.lock(user, layout(self._link, user.transmitter), self._margin + PULSE_REACH, self._margin)

    def _identify_in_one_pass(self) -> None:
        """Find all users at once, as the paper's receiver or a plug-in does."""
        received = self.window.by_symbol(self.window.samples)
        core = received[:, self._core]
        noise_var = noise_floor(np.linalg.eigvalsh(core @ core.conj().T / core.shape[1]), core.shape[1])
        found, noise = [], noise_var * np.eye(len(core))[None]
        if self._link.method == "closed_form":
            channels = closed_form.identify_channels(received.astype(complex), self.model, noise)
            found = closed_form.users_of(self.window, received.astype(complex), self.model, noise, channels)
            self._first = {user: self._by_method(channel) for user, channel in enumerate(channels)}
        elif given := run_plugin(self._link.estimator, core.astype(complex), self.model, noise_var):
            found = equalised_users(self.window, self.model, given.channel, noise_var)
            offsets = [None] * len(given.channel) if given.offset is None else given.offset * self._link.symbol_rate
            self._first = dict(enumerate(map(self._by_method, given.channel, offsets)))
        self.users = list(filter(self._lock, found))
        for user in self.users:
            user.state.start -= self.model.taps // 2 * outputs.PHASES
        if self.users:
            align(self.users, spare=self.model.taps // 2, causal=False)

    def _by_method(self, channel: np.ndarray, offset_hz: float | None = None) -> MethodEstimate:
        """Take a user's `channel` (outputs, taps), whose pulse is part of it."""
        antennas = len(channel) // outputs.PHASES
        taps = channel.reshape(antennas, outputs.PHASES, channel.shape[1]).swapaxes(1, 2)
        spacing = self._link.samples_per_symbol / outputs.PHASES
        return MethodEstimate(taps.reshape(antennas, 1, taps[0].size), offset_hz, spacing, pulses=1)

    def _estimate(self, user: UserSignal, fit: ChannelFit, scale: float) -> LinkEstimate:
        """Return how a user was heard, with its delay counted from the first sample."""
        link = self._link
        response = user.response()
        peak, gains = outputs.arrival(response, link.samples_per_symbol, link.rolloff)
        return LinkEstimate(
            transmitter=user.transmitter,
            offset_hz=user.state.cfo * link.symbol_rate,
            delay_samples=(user.first + peak - PULSE_REACH) * link.samples_per_symbol,
            snr_db=fit.snr_db(user),
            channel=gains * scale * np.exp(1j * user.state.phase[0]),
            by_method=self._first.get(user.transmitter) or self._by_method(response),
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
            llrs=decoder.llrs,
        )
