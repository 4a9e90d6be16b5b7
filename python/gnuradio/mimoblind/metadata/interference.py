"""The messages in which a block says what its front end has found."""

from collections.abc import Sequence

import pmt

from mimoblind import InputError
from mimoblind.receiving.front_end import Interferer

from ..runtime.base import Block
from .messages import to_pmt

INTERFERENCE_PORT = "interference"
_INTERVAL_SECONDS = 0.1  # of the stream
_LEAST_INTERVAL = 1 << 15  # samples; more than the front end takes at a time


class InterferenceReports:
    """Publishes the interferers seen since the last message, strongest first, about ten times per second of stream.

    Clean air gives one empty list, and then no message until that changes.
    """

    def __init__(self, block: Block, sample_rate: float) -> None:
        self._block, self._interval = block, max(round(_INTERVAL_SECONDS * sample_rate), _LEAST_INTERVAL)
        self._waited = 0  # samples since the last look
        self._reported = 0  # the latest `last_sample` among the interferers then
        self._said_clean = False

    def advance(self, count: int, interferers: Sequence[Interferer]) -> None:
        """Note that `count` more samples have passed, and report if that is due."""
        self._waited += count
        if self._waited >= self._interval:
            self._report(interferers)

    def finish(self, interferers: Sequence[Interferer]) -> None:
        """Report what the last samples of a stream held, if anything."""
        if any(each.last_sample > self._reported for each in interferers):
            self._report(interferers)

    def _report(self, interferers: Sequence[Interferer]) -> None:
        seen = sorted((each for each in interferers if each.last_sample > self._reported), key=lambda i: -i.level_db)
        self._waited, self._reported = 0, max([self._reported, *(each.last_sample for each in seen)])
        if (seen or not self._said_clean) and self._block.has_subscribers(INTERFERENCE_PORT):
            self._block.publish(INTERFERENCE_PORT, to_pmt({"interferers": [each.to_dict() for each in seen]}))
            self._said_clean = not seen


def read_descriptions(message: object) -> list[str]:
    """Return the `text` of each interferer in such a message."""
    try:
        return [str(fields["text"]) for fields in pmt.to_python(message)["interferers"]]
    except (TypeError, ValueError, LookupError, RuntimeError):
        raise InputError("it lists no interferers. Connect the interference port of a receiver or Front End.") from None
