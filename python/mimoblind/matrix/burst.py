"""Decoding the users of one slot: one joint blind fit, and the shared path for those whose CRC fails."""

import cmath
import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..link import BURST_POWER
from ..packets import LinkEstimate, MethodEstimate, Packet
from ..phy.pulses import PULSE_REACH
from ..phy.rows import phasors
from ..receiving import timing
from ..receiving.channel_fit import ChannelFit
from ..receiving.hypothesis import ChannelState, Hypothesis
from ..receiving.joint import decode_jointly, measure
from ..receiving.levelling import level
from ..receiving.soft_symbols import MappedSymbols
from ..receiving.sounding import Sounding, strongest_path
from ..receiving.window import Window
from . import refined
from .alternating import paper_fit
from .detector import UserArrival
from .echoes import with_neighbours
from .layout import layout
from .methods import fit_by
from .settings import MatrixLink
from .structure import Signature
from .synchronisation import carrier_phases

_ALIGNED = 0.2  # symbols within which users are fitted together, at one timing
_TOLERANCE = 2.0  # nats per gain at which Gauss-Newton stops; the next step would gain far less
_CLEAN = 0.1  # mean square error of symbols that need no better channel
_PAPER_ROUNDS = 200
_DRIFTING = 2048  # symbols from which a clock error is sought before the fit


class _Group(NamedTuple):
    """Users that share one timing, in the window's columns."""

    users: list[int]
    start: float
    drift: float = 0.0


class Slot:
    """The samples (antennas, n) around bursts that began together. Arrivals count from its first column."""

    def __init__(self, link: MatrixLink, signature: Signature, samples: np.ndarray, weights: np.ndarray | None) -> None:
        self._link, self._signature, self._layout = link, signature, layout(link)
        parts = samples.view(np.float32)
        self._scale = float(max(parts.max(), -parts.min(), 1e-35))
        parts *= np.float32(1 / self._scale)
        self._samples, self._weights = samples - samples.sum(axis=1, keepdims=True) / samples.shape[1], weights
        self._window = Window.of_burst(self._samples, link, weights)
        self._users: dict[int, Hypothesis] = {}
        self._first: dict[int, MethodEstimate] = {}  # by a method other than `refined`

    def packets(self, arrivals: Sequence[UserArrival], origin: int, sounds: bool) -> list[Packet]:
        """Return a packet, good or bad, for each user heard. `origin` is the stream position of the first column."""
        self._estimate_all(arrivals)
        if self._link.method == "refined" and self._failed():
            self._retry_levelled(arrivals)
            self._decode_failed()
        elif self._link.estimator.turbo:
            decode_jointly(self._window, list(self._users.values()))
        fit = self._measure()
        if self._link.method == "refined" and len(self._users) < self._link.transmitters:
            fit = self._seek_hidden(fit)

        sounding = None
        if sounds and len(self._failed()) < len(self._users):
            sounding = Sounding(self._window, fit.hypotheses, self._scale, self._link.sample_rate)
            fit = sounding.fit
        doubtful = {arrival.user for arrival in arrivals if arrival.significance <= 1}
        users = [user for user in fit.hypotheses if user.decoder.message or user.transmitter not in doubtful]
        if not users:
            return []
        users.sort(key=lambda user: user.transmitter)
        sample = max(origin + round(min(self._began(user) for user in users) * self._window.decimation), 0)
        links = tuple(self._link_estimate(user, fit, origin - sample) for user in users)
        packets = [
            Packet(
                sample=sample,
                transmitter=user.transmitter,
                sequence=user.decoder.message[1] if user.decoder.message else None,
                payload=user.decoder.message[0] if user.decoder.message else None,
                links=links,
                length=self._layout.samples,
                symbols=user.decoder.equalised,
                llrs=user.decoder.llrs,
            )
            for user in users
        ]
        return packets if sounding is None else [sounding.added_to(packet) for packet in packets]

    def _estimate_all(self, arrivals: Sequence[UserArrival]) -> None:
        groups = self._aligned_groups(arrivals)
        for group in groups:
            self._estimate_blindly(self._window.samples, group, coloured=len(groups) > 1, most_fits=1)

    def _retry_levelled(self, arrivals: Sequence[UserArrival]) -> None:
        """A gain step or a foreign packet misleads the blind fit. Without it, each user keeps its better estimate."""
        sps, starts = self._link.samples_per_symbol, [round(arrival.start) for arrival in arrivals]
        core = slice(max(starts) + PULSE_REACH * sps, min(starts) + self._layout.samples - PULSE_REACH * sps)
        levelled = level(self._samples, core, sps, self._weights)
        if levelled is not None:
            plain, failed = self._window, len(self._failed())
            self._window = Window.of_burst(levelled.samples, self._link, levelled.weights)
            self._estimate_all(arrivals)
            if len(self._failed()) == failed and levelled.weights.min() > 0:  # it may have been another user's edge
                self._window = plain

    def _failed(self) -> list[Hypothesis]:
        return [user for user in self._users.values() if user.decoder.message is None]

    def _aligned_groups(self, arrivals: Sequence[UserArrival]) -> list[_Group]:
        groups: list[list[UserArrival]] = []
        reach = _ALIGNED * self._link.samples_per_symbol
        for arrival in sorted(arrivals, key=lambda arrival: -arrival.significance):
            near = [group for group in groups if abs(group[0].start - arrival.start) < reach]
            if near:
                near[0].append(arrival)
            else:
                groups.append([arrival])
        starts = [sum(each.start for each in group) / len(group) / self._window.decimation for group in groups]
        return [_Group([each.user for each in group], start) for group, start in zip(groups, starts, strict=True)]

    def _filter(self, samples: np.ndarray, group: _Group) -> tuple[np.ndarray, _Group]:
        """Return the block (antennas, time) at the group's timing, and that timing with any clock error found."""
        step, rolloff, length = self._window.oversampling, self._link.rolloff, self._layout.length
        if length >= _DRIFTING and not group.drift:
            line = timing.symbol_timing(samples, step, rolloff, group.start, length)
            # The search saw the burst's beginning. Other users' timing may be in the line, so the two must agree.
            apart = (group.start - line.start - line.drift * self._signature.length / 2) / step
            if line.strength > 5 and abs(apart - round(apart)) < _ALIGNED:
                group = _Group(group.users, line.start + round(apart) * step, line.drift)
        return timing.matched_filter(samples, step, rolloff, group.start, length, group.drift).astype(complex), group

    def _estimate_blindly(self, samples: np.ndarray, group: _Group, coloured: bool, most_fits: int | None) -> None:
        """Run the link's estimator until the group decodes. With `coloured`, other signals are whitened away first."""
        block, group = self._filter(samples, group)
        whiten, colour = refined.whitening(block) if coloured else (None, None)
        fit = self._estimate_block(block if whiten is None else whiten @ block, group, most_fits)
        for user in group.users if self._link.method != "refined" else ():
            channel = fit.channel if colour is None else colour @ fit.channel
            self._first[user] = MethodEstimate(channel[:, self._layout.modulation.rows[user], None])

    def _estimate_block(self, block: np.ndarray, group: _Group, most_fits: int | None) -> refined.Fit:
        block = block * math.sqrt(block.size / (np.vdot(block, block).real + 1e-300))
        owner, length = self._layout.modulation.owner.tolist(), block.shape[1]
        for fit in islice(self._fits(block, np.array([user in group.users for user in owner])), most_fits):
            symbols, noise_var = unbiased = fit.separation.unbiased()
            if len(symbols) < len(owner):
                symbols, noise_var = np.zeros((len(owner), length), complex), np.full((len(owner), length), 1e6)
                symbols[fit.active], noise_var[fit.active] = unbiased
            for user in group.users:
                own = self._layout.modulation.columns[user]
                self._synchronise(user, group, symbols.take(own, axis=0), noise_var.take(own, axis=0))
            if all(self._users[user].decoder.message for user in group.users):
                break
        return fit

    def _fits(self, block: np.ndarray, active: np.ndarray) -> Iterator[refined.Fit]:
        """Yield the method's fits. `refined` takes the channel from the block's opening if that is enough."""
        opening, whole = self._layout.opening, self._layout.modulation
        if self._link.method == "alternating":
            fit = paper_fit(block, whole, active, _PAPER_ROUNDS)
            shrunk = fit.separation.symbols * (1 - fit.separation.error_var)  # the paper's are unbiased already
            yield fit._replace(separation=fit.separation._replace(symbols=shrunk))
            return
        if self._link.method != "refined":
            yield fit_by(self._link.estimator, block, whole, active)
            return
        if opening.length < whole.length / 2:
            fit = next(refined.fits(np.ascontiguousarray(block[:, : opening.length]), opening, active, _TOLERANCE))
            errors = fit.separation.error_var.sum(axis=1).tolist()
            if fit.active.tolist() == active.tolist() and max(errors) < _CLEAN * opening.length:
                yield refined.evaluate(block, whole, active, fit.channel, fit.separation.noise_var)
        yield from refined.fits(block, whole, active, _TOLERANCE)

    def _synchronise(self, user: int, group: _Group, symbols: np.ndarray, noise_var: np.ndarray) -> None:
        """Try to decode a user's separated streams, and keep them if they are its best so far."""
        own, limit = self._layout.users[user], self._link.max_frequency_offset / self._link.symbol_rate
        start, data_var = group.start + PULSE_REACH * self._window.oversampling, own.data(np.maximum(noise_var, 1e-3))
        for phase in carrier_phases(own, symbols, noise_var, limit):
            decoder = MappedSymbols(own.frame, own.alphabet, len(data_var))
            decoder.observe_symbols(own.data(symbols * phasors(-phase)), data_var)
            if not decoder.decode():
                decoder.consult_code()
            if user not in self._users or decoder.uncertainty < self._users[user].decoder.uncertainty:
                self._users[user] = Hypothesis(user, ChannelState(start, phase, group.drift), own.spreading, decoder)
            if decoder.message:
                return

    def _decode_failed(self) -> None:
        """Run the shared path. Whoever still fails starts afresh under SIC, in case echoes or the others misled it."""
        decode_jointly(self._window, list(self._users.values()))
        for again in (self._again_with_echoes, self._again_from_other_starts):
            for number in [user.transmitter for user in self._failed()]:
                user = self._users[number]
                if user.decoder.message is None:
                    group = _Group([number], self._began(user), user.state.drift)
                    again(user, group, self._measure().without_others(user))

    def _again_with_echoes(self, user: Hypothesis, group: _Group, samples: np.ndarray) -> None:
        step, rolloff, length = self._window.oversampling, self._link.rolloff, self._layout.length
        del self._users[user.transmitter]  # the turbo loop has made it too sure of its errors to be bettered
        self._estimate_block(with_neighbours(samples, step, rolloff, group.start, length, group.drift), group, 1)
        decode_jointly(self._window, list(self._users.values()))
        fresh = self._users[user.transmitter]
        if fresh.decoder.message is None and user.decoder.uncertainty < fresh.decoder.uncertainty:
            self._users[user.transmitter] = user

    def _again_from_other_starts(self, user: Hypothesis, group: _Group, samples: np.ndarray) -> None:
        self._estimate_blindly(samples, group, coloured=True, most_fits=None)
        if self._users[user.transmitter] is not user:
            decode_jointly(self._window, list(self._users.values()))

    def _seek_hidden(self, fit: ChannelFit) -> ChannelFit:
        """Look for users that stronger ones hid from the search, in what those leave."""
        start = self._began(fit.hypotheses[-1])
        block = timing.matched_filter(
            fit.residual, self._window.oversampling, self._link.rolloff, start, self._signature.length
        )
        plain = np.flatnonzero(self._signature.significance(self._signature.features(block)) > 1)
        hidden = [int(user) for user in plain if user not in self._users]
        if not hidden:
            return fit
        self._estimate_blindly(fit.residual, _Group(hidden, start), coloured=False, most_fits=1)
        self._decode_failed()
        return self._measure()

    def _measure(self) -> ChannelFit:
        return measure(self._window, list(self._users.values()))

    def _began(self, user: Hypothesis) -> float:
        """Return the window's column at which a user's burst began, by its strongest path."""
        start = user.state.start if user.state.taps is None else strongest_path(self._window, user.state).start
        return start - PULSE_REACH * self._window.oversampling

    def _link_estimate(self, user: Hypothesis, fit: ChannelFit, shift: int) -> LinkEstimate:
        link, state, decimation = self._link, user.state, self._window.decimation
        turn = cmath.exp(1j * (state.first_phase - 2 * np.pi * state.cfo * PULSE_REACH))  # at the burst's first sample
        return LinkEstimate(
            transmitter=user.transmitter,
            offset_hz=state.cfo * link.sample_rate / (link.samples_per_symbol + state.drift * decimation),
            delay_samples=self._began(user) * decimation + shift,
            snr_db=fit.snr_db(user),
            channel=strongest_path(self._window, state).gains
            * turn
            * (self._scale / math.sqrt(BURST_POWER * link.samples_per_symbol)),
            by_method=self._first.get(user.transmitter),
        )
