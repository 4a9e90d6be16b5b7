"""From soft bits to a frame, and the code's feedback while the CRC fails."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..phy import simd
from ..phy.compiled import brief_kernel, empty
from ..phy.simd import LANES

_FEEDBACK_SCALE = 0.75  # max-log decoding is overconfident
_MAX_LLR = 20.0  # interference can make a few symbols confidently wrong
_HOPELESS = 0.25  # mean squared soft bit, far below what a code of rate 1/2 can correct


class Frame(Protocol):
    """How a message becomes the bits on air. LLRs are log P(0) / P(1), in the order of those bits."""

    @property
    def encode(self) -> Callable[..., np.ndarray]:
        """Takes the fields of a message, and returns the bits on air."""

    def decode(self, llrs: np.ndarray) -> tuple | None:
        """Return the message, or None if the CRC fails."""

    def feedback(self, llrs: np.ndarray) -> np.ndarray:
        """Return the extrinsic LLRs: what the code and any other copies say of each bit."""

    def combined(self, llrs: np.ndarray) -> np.ndarray:
        """Return the LLRs of the codeword, with the copies of each bit added."""


class FrameDecoder:
    """What is known of the `bits` bits of one burst. An equaliser sets `llrs` and may use `prior`.

    Without a `frame` the bits are uncoded and unchecked, as in the array functions: no message ever comes.
    """

    def __init__(self, frame: Frame | None, bits: int) -> None:
        self.frame = frame
        self.llrs = np.zeros(bits, dtype=np.float32)  # from the samples alone
        self.prior = np.zeros(bits, dtype=np.float32)  # from the code
        self.message: tuple | None = None

    def decode(self) -> bool:
        """Try the CRC."""
        if self.message is None and self.frame is not None:
            self.message = self.frame.decode(_limited(self.llrs))
        return self.message is not None

    def consult_code(self) -> None:
        """Renew `prior`."""
        if self.frame is not None:
            self.prior = _limited(_FEEDBACK_SCALE * self.frame.feedback(_limited(self.llrs)))

    @property
    def uncertainty(self) -> float:
        """The mean variance of the bits as signs: 1 if nothing is known, 0 if all are sure."""
        return 0.0 if self.message is not None else 1 - mean_square_sign(self.llrs + self.prior)

    @property
    def is_hopeless(self) -> bool:
        """The samples say so little that no further pass can make the CRC hold."""
        return self.frame is not None and mean_square_sign(self.frame.combined(self.llrs)) < _HOPELESS


def _limited(llrs: np.ndarray) -> np.ndarray:
    """Clip the LLRs that stand far above the rest. Where most are large, their order still matters."""
    return _clipped(np.ascontiguousarray(llrs, dtype=np.float32))


@brief_kernel
def _clipped(llrs: np.ndarray) -> np.ndarray:
    clipped, usual = empty(len(llrs), np.float32), 0.0
    for n in range(0, len(llrs), 16):
        usual += abs(llrs[n]) / ((len(llrs) + 15) // 16)
    limit = max(_MAX_LLR, usual)
    for n in range(0, len(llrs), LANES):
        simd.store_within(clipped, n, simd.minimum(simd.maximum(simd.load_padded(llrs, n), -limit), limit))
    return clipped


def mean_square_sign(llrs: np.ndarray) -> float:
    """Return 0 if the LLRs say nothing, and 1 if all are sure."""
    signs = np.tanh(llrs / 2)
    return float(signs @ signs) / max(len(signs), 1)
