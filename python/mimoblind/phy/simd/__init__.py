"""Vectors of eight single-precision values, real or complex, for kernels that must fill the processor's vector units.

The compiler finds such code by itself only in long plain loops, and takes long over it. A Vector adds, subtracts and
multiplies with another or with a number, and divides by real ones. Any processor runs them, with whatever it has.
"""

from . import codegen as codegen
from .operations import (
    LANES,
    Vector,
    absolute,
    conjugate,
    deinterleave,
    exceeds,
    from_parts,
    gather,
    imag,
    interleave,
    largest,
    load,
    load_every,
    load_padded,
    maximum,
    minimum,
    part_products,
    power,
    real,
    rounded,
    splat,
    square_root,
    store,
    store_within,
    total,
)

__all__ = [
    "LANES",
    "Vector",
    "absolute",
    "conjugate",
    "deinterleave",
    "exceeds",
    "from_parts",
    "gather",
    "imag",
    "interleave",
    "largest",
    "load",
    "load_every",
    "load_padded",
    "maximum",
    "minimum",
    "part_products",
    "power",
    "real",
    "rounded",
    "splat",
    "square_root",
    "store",
    "store_within",
    "total",
]
