"""Error-correcting codes behind one interface. docs/on-air-format.md is the specification."""

from fractions import Fraction

from .code import Code, Uncoded
from .convolutional import ConvolutionalCode
from .ldpc import LdpcCode

__all__ = ["Code", "ConvolutionalCode", "LdpcCode", "make_code"]


def make_code(fec: str, size: int, code_rate: str = "1/2") -> Code:
    """Return the code for `size` bytes that a link's `fec` and `code_rate` name."""
    if fec == "ldpc":
        return LdpcCode(size, Fraction(code_rate))
    return ConvolutionalCode(size) if fec == "conv" else Uncoded(size)
