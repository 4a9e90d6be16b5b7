"""The turbo loop of every scheme: fit the channel, equalise and decode, for as long as a CRC fails and it helps."""

from collections.abc import Callable, Sequence

from .decoding import FrameDecoder
from .effort import is_overdue

PASSES = 10
_PROGRESS = 0.93  # a pass must bring the uncertainty below this share of the least so far
_SETTLED = 1e-5


def turbo(decoders: Sequence[FrameDecoder], refine: Callable[[], None], passes: int = PASSES, patience: int = 2) -> int:
    """Alternate `refine` with the decoders, and return how many more of them decoded.

    `refine` fits the channel to the decoders' beliefs and gives new evidence to each that has no message yet.
    The loop ends after `patience` passes in a row without progress.
    """
    pending = [decoder for decoder in decoders if decoder.message is None]
    at_first, least, stalls = len(pending), float("inf"), 0
    for _ in range(passes if pending else 0):
        for decoder in pending:
            decoder.consult_code()
        refine()
        failed = [decoder for decoder in pending if not decoder.decode()]
        uncertainty = sum(decoder.uncertainty for decoder in failed)
        progress = len(failed) < len(pending) or uncertainty < _PROGRESS * least
        pending, least, stalls = failed, min(least, uncertainty), 0 if progress else stalls + 1
        is_stuck = stalls >= patience or (uncertainty < _SETTLED and not progress)
        if is_stuck or is_overdue() or all(decoder.is_hopeless for decoder in pending):
            break
    return at_first - len(pending)
