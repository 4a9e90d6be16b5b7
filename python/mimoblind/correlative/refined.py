"""The default estimator, of `identify` and of the link: acquire the users one by one under SIC, then equalise them
together on the shared path. Each further effort is made only while a user is missing or in doubt."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from ..receiving.channel_fit import fit_channel
from ..receiving.joint import cancelled, decode_jointly, equalise_jointly, measure
from ..receiving.noise import is_steady
from ..receiving.window import Window
from .acquisition import Effort, SignatureSearch
from .model import Model
from .user_signal import UserSignal, align

MAX_ERROR_RATE = 0.02  # expected share of wrong symbols, above which a user has failed
_DRIFT_SYMBOLS = 2000  # in a longer burst, a user is cancelled only once its clock error is fitted
_ROUGH, _ROUGH_PASSES = 0.55, 5  # the EVM up to which a candidate with no marker is improved, and how often
_FAIR_START = 0.2  # an EVM from which the turbo loop seldom fails
_GOOD_START = 0.08  # an EVM that no other starting point is likely to better
_PHANTOM = 0.7  # an EVM from which a candidate is only what the known users left, and would spoil their fit


class RefinedEstimator(ABC):
    """Finds `users` in a window. Statistics are taken over the symbols `core`, where every user is sure to send.

    A subclass says how a candidate is recognised, and when the result is sure.
    """

    def __init__(
        self, window: Window, model: Model, efforts: Sequence[Effort], noise_var: float | None, core: slice
    ) -> None:
        self.window, self.model, self._efforts, self._noise_var, self._core = window, model, efforts, noise_var, core
        self.users: list[UserSignal] = []
        self._nothing_left = False

    @abstractmethod
    def _choose(self, candidates: Iterator[UserSignal], known: list[UserSignal], patient: bool) -> UserSignal | None:
        """Return the candidate to go on with, beside the users `known`."""

    @abstractmethod
    def _align(self, users: list[UserSignal]) -> None:
        """Settle which symbols each user's taps cover."""

    @abstractmethod
    def _in_doubt(self) -> list[UserSignal]:
        """Return the users that may have settled on wrong symbols, the worst first."""

    def find_one(self, efforts: slice = slice(None)) -> UserSignal | None:
        """Acquire any one user, with these of the efforts."""
        for effort in self._efforts[efforts]:
            if self._add_user(effort) or self._nothing_left:
                break
        return self.users[0] if self.users else None

    def run(self) -> list[UserSignal]:
        """Return all the users that can be found."""
        for number, effort in enumerate(self._efforts):
            for user in self._in_doubt() if number else ():
                if any(user.transmitter == other.transmitter for other in self._in_doubt()):
                    self._acquire_again(user.transmitter, effort)
            progress = True
            while progress:
                while len(self.users) < self.model.users and self._add_user(effort):
                    pass
                progress = self._equalise(self.users) > 0
            if not self._is_done():
                self._allow_for_movement(number)
            if self._is_done():
                break
        return self.users

    def _is_done(self) -> bool:
        return not self._in_doubt() and (self._nothing_left or len(self.users) == self.model.users)

    def _allow_for_movement(self, effort: int) -> None:  # noqa: B027
        """Try what a moving channel needs, after the effort with this number."""

    def _add_user(self, effort: Effort) -> bool:
        found = self._acquire(self.users, list(range(self.model.users)), effort)
        self.users += [found] if found else []
        return found is not None

    def _acquire_again(self, number: int, effort: Effort) -> None:
        """A user acquired under the others' interference can settle on a wrong carrier, place or symbols."""
        others = [user.with_spare_taps(0) for user in self.users if user.transmitter != number]
        found = self._acquire(others, [number], effort)
        if found is not None:
            self._equalise([*others, found])
            self.users = min(self.users, [*others, found], key=self._misfit)

    def _acquire(self, known: list[UserSignal], wanted: list[int], effort: Effort) -> UserSignal | None:
        """Search what the `known` users leave for another that is `wanted`."""
        window, residual = self.window, self.window.samples
        for user in known:
            user.decoder.decode()
        if known and not window.reach:
            residual = fit_channel(window, [user.with_spare_taps(self.model.taps // 2) for user in known]).residual
        elif known and effort.patient:
            residual = cancelled(window, known).samples
        elif known:
            is_long = len(window.weights) > _DRIFT_SYMBOLS * window.oversampling
            residual = (measure if is_long else fit_channel)(window, known).residual
        search = SignatureSearch(window, residual, self.model, effort, self._noise_var, self._core)
        self._noise_var, self._nothing_left = search.noise_var, search.is_empty
        wanted = sorted(set(wanted) - {user.transmitter for user in known})
        return self._choose(search.candidates(wanted, effort.tries, effort.patient), known, effort.patient)

    def _equalise(self, users: list[UserSignal]) -> int:
        """Run the shared path unless every CRC holds. Return how many more users it decoded."""
        if not [user for user in users if not user.decoder.decode()]:
            return 0
        decoded = 0
        for passes in (2, 10):
            self._align(users)
            decoded += decode_jointly(self.window, users, passes)
            if all(user.decoder.message for user in users):
                break
        return decoded

    def _misfit(self, users: list[UserSignal]) -> tuple[int, float]:
        return sum(user.decoder.message is None for user in users), fit_channel(self.window, users).noise_var


class FrameEstimator(RefinedEstimator):
    """For bursts, where a user is recognised by its marker."""

    @abstractmethod
    def _lock(self, user: UserSignal) -> bool:
        """Look for the user's marker, and cut the user down to its frame if it is there."""

    def _choose(self, candidates: Iterator[UserSignal], known: list[UserSignal], patient: bool) -> UserSignal | None:
        locked, best = [], dict[int, UserSignal]()
        for user in candidates:
            if not self._lock(user):
                best[user.transmitter] = min(user, best.get(user.transmitter, user), key=lambda each: each.evm)
            elif patient and user.evm > _FAIR_START:  # the marker shows under a wrong CFO too
                locked.append(user)
            else:
                return user
        if locked:
            return min(locked, key=lambda user: user.evm)
        rough = sorted((user for user in best.values() if user.evm < _ROUGH), key=lambda user: user.evm)
        if not patient or not rough:
            return None
        # The shared path can bring a marker out of an estimate that is too rough to show it.
        self._align(rough)
        equalise_jointly(self.window, [*rough, *(user.copy() for user in known)], _ROUGH_PASSES)
        return next(filter(self._lock, rough), None)

    def _align(self, users: list[UserSignal]) -> None:
        align(users, spare=3, causal=False)


class BlockEstimator(RefinedEstimator):
    """For a block cut from endless streams of symbols, with no frames. Each user spans the whole block."""

    def __init__(self, window: Window, model: Model, noise_var: float) -> None:
        lengths = equaliser_lengths(window.samples.shape, model)
        efforts = [Effort(length, 6, length > 5) for length in (lengths[0], *lengths)]
        super().__init__(window, model, efforts, noise_var, slice(None))

    def _choose(self, candidates: Iterator[UserSignal], known: list[UserSignal], patient: bool) -> UserSignal | None:
        best = None
        for user in candidates:
            best = user if best is None or user.evm < best.evm else best
            if best.evm < _GOOD_START:
                break
        return best if best is not None and (best.evm < _PHANTOM or not known) else None

    def _align(self, users: list[UserSignal]) -> None:
        span_block(users)

    def _in_doubt(self) -> list[UserSignal]:
        ranked = sorted(self.users, key=lambda user: -user.decoder.error_rate)
        if len(ranked) < self.model.users or ranked[0].decoder.error_rate > MAX_ERROR_RATE / 4:
            return ranked
        if all(measured_evm(user) < 0.01 for user in ranked):
            return []
        fit, ends = fit_channel(self.window, ranked), self.model.taps
        steady = is_steady(fit.residual[:, ends:-ends])  # a run of wrong symbols leaves a loud stretch
        return [] if steady and fit.noise_var < 1.3 * (self._noise_var or 0) else ranked


def equaliser_lengths(shape: tuple[int, ...], model: Model) -> list[int]:
    """Return the blind equaliser's lengths to try in turn. An array that outnumbers the taps needs one column."""
    outputs, time = shape
    lengths = (1, 3, 5) if outputs > model.users * model.taps else (5, 7, 3)
    return [length for length in lengths if length * outputs <= min(time / 2, 512)] or [1]


def span_block(users: list[UserSignal]) -> None:
    """Align the users, and give each exactly the symbols that reach the block."""
    taps, time = users[0].model.taps, len(users[0].window.weights)
    align(users, max(min(taps // 2 + 2, (time // (2 * len(users)) - taps) // 2), 0), causal=True)
    for user in users:
        user.span_window()


def measured_evm(user: UserSignal) -> float:
    """Return the mean square error of a user's equalised symbols against its beliefs, away from the block's ends."""
    decoder, inner = user.decoder, slice(2 * user.model.taps - 2, 1 - user.model.taps or None)
    error = (decoder.equalised - decoder.symbols)[inner]
    return float((error.real**2 + error.imag**2 + 2 * decoder.variance[::2][inner]).mean())
