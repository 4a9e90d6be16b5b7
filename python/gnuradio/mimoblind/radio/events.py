"""Counting a radio's late and broken bursts from the messages of a USRP Sink's port async_msgs."""

from collections import deque
from fractions import Fraction
from typing import Any

import pmt

from mimoblind.sync.node import Health

MESSAGE_KEY = "uhd_async_msg"
_BROKEN = {"underflow", "underflow_in_packet", "seq_error", "seq_error_in_burst"}
_MOST_PENDING = 10_000  # bursts; reports never come if the port is not wired


class BurstReports:
    """Adds to `health`. Overflows are counted elsewhere, from rx_time tags.

    A radio may report a late burst once for each of its packets and channels, and does not name it. But it takes
    bursts in order, so at the time of a report every burst that should have begun, and has not, is late.
    """

    def __init__(self, health: Health) -> None:
        self._health = health
        self._pending: deque[Fraction] = deque(maxlen=_MOST_PENDING)  # starts of the bursts not yet reported

    def expect(self, start: Fraction) -> None:
        """Note a burst that is handed to the radio."""
        self._pending.append(start)

    def take(self, message: Any) -> None:
        fields = pmt.cdr(message) if pmt.is_pair(message) else pmt.PMT_NIL
        codes, spec, channel = (_field(fields, key) for key in ("event_code", "time_spec", "channel"))
        events = {pmt.write_string(pmt.nth(n, codes)) for n in range(pmt.length(codes) if pmt.is_pair(codes) else 0)}
        time = pmt.to_long(pmt.car(spec)) + Fraction(pmt.to_double(pmt.cdr(spec))) if pmt.is_pair(spec) else None
        if events & _BROKEN and pmt.to_python(channel) in (0, None):
            self._health.underflows += 1
        if "time_error" in events:
            self._health.late += self._settle(time)
        elif events and time is not None:
            self._settle(time)

    def _settle(self, time: Fraction | None) -> int:
        """Forget the bursts that start by `time`, or the first if that is unknown, and return their number."""
        count = 0
        while self._pending and (not count if time is None else self._pending[0] <= time):
            self._pending.popleft()
            count += 1
        return count


def burst_report(event: str) -> Any:
    """Return the message with which a USRP Sink reports one time_error or underflow, for other sinks to send."""
    fields = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), pmt.list1(pmt.intern(event)))
    return pmt.cons(pmt.intern(MESSAGE_KEY), fields)


def _field(fields: Any, key: str) -> Any:
    return pmt.dict_ref(fields, pmt.intern(key), pmt.PMT_NIL) if pmt.is_dict(fields) else pmt.PMT_NIL
