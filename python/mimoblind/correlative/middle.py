"""Acquiring the users around the marker alone, for a channel that changes too much for one blind equaliser to hold
through the burst."""

from collections.abc import Collection
from typing import NamedTuple

from ..receiving.following import follow
from ..receiving.joint import equalise_jointly
from ..receiving.window import Window
from . import marker
from .acquisition import Effort
from .layout import layout
from .refined import FrameEstimator
from .settings import CorrelativeLink
from .user_signal import UserSignal

_PASSES = 2  # of the shared path on the middle alone
_EDGE = 8  # symbols at each end whose echoes lie partly outside
_STEP = 48  # symbols in a step outwards


class Middle(NamedTuple):
    symbols: int
    efforts: tuple[Effort, ...]


# A short one for a quick channel, and a longer one for a slower channel with echoes. Movement adds faint copies of
# each user with other phase courses, which the efforts' floors keep out.
MIDDLES = (
    Middle(224, (Effort(3, 2, True, 0.015), Effort(3, 2, True, 0.06), Effort(5, 2, True, 0.01))),
    Middle(560, (Effort(7, 4, True, 0.005),)),
)


class MiddleEstimator(FrameEstimator):
    """Takes the `whole` window of a burst that is expected to start at symbol `expected`, give or take `reach`."""

    def __init__(
        self, link: CorrelativeLink, whole: Window, middle: Middle, expected: int, reach: int, wanted: Collection[int]
    ) -> None:
        places, step, self._symbols = layout(link, 0), whole.oversampling, middle.symbols
        self._first = max(expected + places.marker_start + (len(places.marker) - self._symbols) // 2, 0)
        self._link, self._whole, self._expected, self._reach, self._wanted = link, whole, expected, reach, wanted
        window = whole.columns(self._first * step, (self._first + self._symbols) * step)
        super().__init__(window, link.model, middle.efforts, None, slice(_EDGE, -_EDGE))

    def first_symbol(self) -> int | None:
        """Acquire any one user, and return its UserSignal.first in the whole window."""
        user = self.find_one()
        return None if user is None else user.first + self._first

    def followed(self) -> list[UserSignal]:
        """Acquire all the users, and decode outwards. Return them as the whole window holds them."""
        users, step = self.run(), self._whole.oversampling
        for user in users:
            user.window, user.state.start = self._whole, user.state.start + self._first * step
        if users:
            trusted = slice((self._first + _EDGE) * step, (self._first + self._symbols - _EDGE) * step)
            follow(self._whole, users, trusted, _STEP)
        return users

    def _lock(self, user: UserSignal) -> bool:
        places = layout(self._link, user.transmitter)
        return user.transmitter in self._wanted and marker.lock(user, places, self._expected - self._first, self._reach)

    def _in_doubt(self) -> list[UserSignal]:
        return []

    def _equalise(self, users: list[UserSignal]) -> int:
        if users:
            self._align(users)
            equalise_jointly(self.window, users, _PASSES)
            for number, user in enumerate(users):
                first = -user.first - self.model.taps // 2  # of its symbols that the middle holds
                again = user.resynchronised(slice(max(first, 0), max(first, 0) + self._symbols))
                if marker.lock(again, layout(self._link, user.transmitter), user.first - again.first, 2):
                    users[number] = again
            equalise_jointly(self.window, users, _PASSES)
        self._nothing_left |= len(users) == len(self._wanted)
        return 0
