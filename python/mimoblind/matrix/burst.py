"""Decoding the users of one slot: one joint blind fit, and more effort only for those whose CRC fails."""

from collections.abc import Sequence

import numpy as np

from ..link import BURST_POWER
from ..packets import LinkEstimate, Packet
from ..phy.pulses import PULSE_REACH
from ..receiving import timing
from . import refined
from .alternating import paper_fit
from .layout import layout
from .measurement import measure
from .modulation import Modulation
from .search import Arrival
from .separation import separate
from .settings import MatrixLink
from .structure import Signature
from .user import User

_ALIGNED = 0.2  # symbols within which users are fitted together, at one timing
_TOLERANCE = 2.0  # nats a gain at which Gauss-Newton stops; the next step would gain far less
_CLEAN = 0.1  # mean square error of symbols that need no better channel
_PAPER_ROUNDS = 200
_ROUNDS = 6  # of passes aided by the code
_DRIFTING = 2048  # symbols from which a clock error is sought before the fit


class Slot:
    """The samples (antennas, n) around bursts that began together. Arrivals count from its first column."""

    def __init__(
        self, link: MatrixLink, signature: Signature, samples: np.ndarray, arrivals: Sequence[Arrival]
    ) -> None:
        self._link, self._signature, self._layout = link, signature, layout(link)
        parts = samples.view(np.float32)
        self._scale = float(max(parts.max(), -parts.min(), 1e-35))
        parts *= np.float32(1 / self._scale)
        self._samples = samples - samples.mean(axis=1, keepdims=True)
        plainest = sorted(arrivals, key=lambda arrival: -arrival.significance)
        self._users = [User(link, arrival.user, arrival.start) for arrival in plainest]

    def packets(self, origin: int) -> list[Packet]:
        """Return a packet, good or bad, for each user heard. `origin` is the stream position of the first column."""
        groups = self._aligned_groups()
        for group in groups:
            block = self._filter(self._samples, group)
            self._fit_blind(block, group, coloured=len(groups) > 1)
            residual = measure(block, group, offset_removed=False)
        if self._link.method == "refined":
            self._retry()
            if len(groups) > 1 or (len(self._users) > 1 and self._layout.length >= _DRIFTING):
                residual = self._measure_apart()
            if len(self._users) < self._link.transmitters:
                self._seek_hidden(residual, self._users[-1].start)

        users = sorted(self._users, key=lambda user: user.index)
        sample = max(origin + round(min(user.start for user in users)), 0)
        links = tuple(self._estimate(user, origin - sample) for user in users)
        return [
            Packet(
                sample=sample,
                transmitter=user.index,
                sequence=user.packet[1] if user.packet else None,
                payload=user.packet[0] if user.packet else None,
                links=links,
                length=self._layout.samples,
                symbols=user.layout.data(user.symbols).astype(np.complex64),
            )
            for user in users
        ]

    def _aligned_groups(self) -> list[list[User]]:
        groups: list[list[User]] = []
        reach = _ALIGNED * self._link.samples_per_symbol
        for user in self._users:
            near = [group for group in groups if abs(group[0].start - user.start) < reach]
            if near:
                near[0].append(user)
            else:
                groups.append([user])
        return groups

    def _filter(self, samples: np.ndarray, group: Sequence[User]) -> np.ndarray:
        """Give the users one timing, and return the block (antennas, time) there."""
        sps, rolloff, length = self._link.samples_per_symbol, self._link.rolloff, self._layout.length
        start, drift = float(np.mean([user.start for user in group])), group[0].drift
        if length >= _DRIFTING and not drift:
            line = timing.symbol_timing(samples, sps, rolloff, start, length)
            # The search saw the burst's beginning. Other users' timing may be in the line, so the two must agree.
            apart = (start - line.start - line.drift * self._signature.length / 2) / sps
            if line.strength > 5 and abs(apart - round(apart)) < _ALIGNED:
                start, drift = line.start + round(apart) * sps, line.drift
        for user in group:
            user.start, user.drift = start, drift
        return timing.matched_filter(samples, sps, rolloff, start, length, drift).astype(complex)

    def _fit_blind(self, block: np.ndarray, group: Sequence[User], coloured: bool) -> None:
        """Run the link's estimator and try to decode. With `coloured`, other signals are whitened away first."""
        if coloured:
            block = refined.whitening(block)[0] @ block
        block = block * np.sqrt(block.size / (np.vdot(block, block).real + 1e-300))
        whole = self._layout.modulation
        active = np.isin(whole.owner, [user.index for user in group])
        if self._link.method == "refined":
            fit = self._refine(block, active)
        else:
            fit = paper_fit(block, whole, active, _PAPER_ROUNDS)
            # The paper's symbols are unbiased already.
            shrunk = fit.separation.symbols * (1 - fit.separation.error_var)
            fit = fit._replace(separation=fit.separation._replace(symbols=shrunk))
        for user in group:
            user.acquire(fit.separation, whole.owner[active] == user.index)

    def _refine(self, block: np.ndarray, active: np.ndarray) -> refined.Fit:
        """Fit the block's opening, and the whole block only if the symbols come out noisy."""

        def fitted(part: np.ndarray, modulation: Modulation) -> refined.Fit:
            channel = refined.closed_form(part, modulation.only(active), softness=1.0)
            first = refined.first_fit(part, modulation, active, channel)
            return refined.gauss_newton(part, modulation, first, _TOLERANCE)

        opening, whole = self._layout.opening, self._layout.modulation
        if opening.length < whole.length / 2:
            fit = fitted(np.ascontiguousarray(block[:, : opening.length]), opening)
            if fit.separation.error_var.mean(axis=1).max() < _CLEAN:
                return refined.evaluate(block, whole, active, fit.channel, fit.separation.noise_var)
        return fitted(block, whole)

    def _retry(self) -> None:
        """Take each failed user alone, at its own timing and offset, less what is believed of the others."""
        restarted: set[int] = set()
        for _ in range(_ROUNDS):
            progress = False
            for user in [user for user in self._users if user.packet is None]:
                samples, doubt = self._without_others(user), user.doubt
                self._fit_aided(samples, user)
                if user.doubt > 0.9 * doubt and user.index not in restarted:
                    restarted.add(user.index)
                    self._restart(samples, user)
                progress |= user.doubt < 0.9 * doubt or user.packet is not None
            if not progress:
                break

    def _fit_aided(self, samples: np.ndarray, user: User) -> None:
        """Estimate the channel from the decoder's beliefs, and treat what they leave as coloured noise."""
        block = user.filtered(samples)
        residual = measure(block, [user], offset_removed=True)
        covariance = residual @ residual.conj().T / block.shape[1]
        floor = 1e-3 * user.noise_var + 1e-5 * user.power
        whiten = np.linalg.inv(np.linalg.cholesky(covariance + floor * np.eye(len(block))))
        block = residual + user.channel @ user.sent()  # without DC and the error of timing
        user.follow(separate(whiten @ block, user.layout.modulation.through(whiten @ user.channel), 1.0))

    def _restart(self, samples: np.ndarray, user: User) -> None:
        """Start afresh, in case interference misled the blind fit; go back if that is no better."""
        before = dict(vars(user))
        block = self._filter(samples, [user])
        self._fit_blind(block, [user], coloured=True)
        if user.packet is None:
            self._fit_aided(samples, user)
        else:
            measure(block, [user], offset_removed=False)
        user.keep_if_better(before)

    def _without_others(self, user: User) -> np.ndarray:
        others = (other.waveform(self._samples.shape[1]) for other in self._users if other is not user)
        return self._samples - sum(others)

    def _seek_hidden(self, residual: np.ndarray, start: float) -> None:
        """Look for users that stronger ones hid from the search, in what those leave."""
        heard = {user.index for user in self._users}
        seen = self._signature.features(residual[:, : self._signature.length])
        plain = np.flatnonzero(self._signature.significance(seen) > 1)
        hidden = [User(self._link, int(index), start) for index in plain if index not in heard]
        if hidden:
            block = self._filter(self._without_others(hidden[0]), hidden)
            self._fit_blind(block, hidden, coloured=False)
            measure(block, hidden, offset_removed=False)
            self._users += hidden
            self._retry()
            self._measure_apart()

    def _measure_apart(self) -> np.ndarray:
        """Measure each user at its own timing, less the others. Return what is left at the last one's timing."""
        for user in self._users:
            residual = measure(user.filtered(self._without_others(user)), [user], offset_removed=True)
        return residual

    def _estimate(self, user: User, shift: int) -> LinkEstimate:
        centred = user.time - user.time[-1] / 2
        slope = centred @ user.phase / (centred @ centred)
        first = user.phase.mean() + slope * centred[0]
        offset = user.offset + slope / (2 * np.pi)
        turn = np.exp(1j * (first - 2 * np.pi * offset * PULSE_REACH))  # at the burst's first sample
        return LinkEstimate(
            transmitter=user.index,
            offset_hz=float(offset * self._link.sample_rate / (self._link.samples_per_symbol + user.drift)),
            delay_samples=user.start + shift,
            snr_db=float(10 * np.log10(user.power / user.noise_var + 1e-10)),
            channel=user.channel * turn * self._scale / np.sqrt(BURST_POWER),
        )
