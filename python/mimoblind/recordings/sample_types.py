"""How I and Q are stored, and the names and file extensions that stand for each way."""

import re
from dataclasses import dataclass

import numpy as np

from ..errors import InputError

_EXTENSIONS = {
    "cf32": "cf32 fc32 cfile complex 32fc",
    "cs16": "cs16 sc16 ci16 complex32s 16sc",
    "cs8": "cs8 sc8 ci8 complex16s 8sc",
    "cu8": "cu8 complex16u 8uc",
    "cf64": "cf64 fc64",
    "cs32": "cs32 sc32 ci32",
    "cu16": "cu16 complex32u",
}
FORMAT_OF_EXTENSION = {extension: name for name, extensions in _EXTENSIONS.items() for extension in extensions.split()}
REAL_EXTENSIONS = ("f32", "f64", "rf32", "s16", "i16", "s8", "u8", "float", "short")
_FORMAT = re.compile(r"c(f(?:32|64)|[siu](?:8|16|32))(?:_(le|be))?")


@dataclass(frozen=True)
class SampleType:
    """The type of one stored number, which is a sample's I or its Q."""

    dtype: np.dtype  # three bytes of type "V3" are a little-endian 24-bit integer
    zero: float = 0.0  # the stored value that stands for 0
    bits: int = 0  # of an integer that does not fill its word

    @classmethod
    def of(cls, dtype: np.dtype | str) -> "SampleType":
        dtype = np.dtype(dtype)
        return cls(dtype, 2.0 ** (8 * dtype.itemsize - 1) if dtype.kind == "u" else 0.0)

    @classmethod
    def named(cls, format: str) -> "SampleType":
        """Return the type that --format names."""
        name = str(format).strip().lower()
        match = _FORMAT.fullmatch(FORMAT_OF_EXTENSION.get(name, name))
        if not match:
            raise InputError(
                f"--format {format!r} is not known. Use cf32, cs16, cs8 or cu8, or a SigMF type such as ci16_be."
            )
        if match[1] == "u8":
            return cls(np.dtype("u1"), 127.5)  # as an RTL-SDR has it
        kind = match[1][0].replace("s", "i")
        return cls.of(f"{'>' if match[2] == 'be' else '<'}{kind}{int(match[1][1:]) // 8}")

    def __str__(self) -> str:
        kind = {"f": "f", "u": "u"}.get(self.dtype.kind, "s")
        return f"c{kind}{8 * self.dtype.itemsize}{'_be' if self.dtype.str[0] == '>' else ''}"

    @property
    def quantum(self) -> float:
        """The step between two stored integers, once scaled; 0 for floating point."""
        return 0.0 if self.dtype.kind == "f" else 2.0 ** (1 - (self.bits or 8 * self.dtype.itemsize))

    def decode(self, raw: np.ndarray) -> np.ndarray:
        """Return bytes as float32 numbers. Bytes that already are such are not copied."""
        if self.dtype.kind == "V":
            wide = np.zeros((len(raw) // 3, 4), np.uint8)
            wide[:, 1:] = raw.reshape(-1, 3)
            return SampleType.of("<i4").decode(wide.reshape(-1))
        stored = raw.view(self.dtype)
        if self.dtype == np.dtype("<u4") or self.dtype == np.dtype(">u4"):  # float32 would round before subtracting
            return ((stored - self.zero) * self.quantum).astype(np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float32, copy=False)
        if self.zero:
            values -= np.float32(self.zero)
        if self.quantum:
            values *= np.float32(self.quantum)
        return values
