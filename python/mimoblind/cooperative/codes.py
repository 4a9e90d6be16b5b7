"""Orthogonal space-time block codes. A row is a time slot and a column is a sensor."""

from typing import NamedTuple

import numpy as np


class SpaceTimeCode(NamedTuple):
    """In slot t, sensor k sends real[k, t] Re(b) + j imag[k, t] Im(b), where b is symbol[k, t] of the block."""

    symbol: np.ndarray  # (sensors, slots)
    real: np.ndarray
    imag: np.ndarray
    symbols: int  # in a block

    @property
    def sensors(self) -> int:
        return self.symbol.shape[0]

    @property
    def slots(self) -> int:
        return self.symbol.shape[1]

    def whole_blocks(self, symbols: int) -> int:
        """Return `symbols` rounded up to fill whole blocks."""
        return -(-symbols // self.symbols) * self.symbols

    def slot_count(self, symbols: int) -> int:
        """Return the slots that carry so many symbols."""
        return self.whole_blocks(symbols) // self.symbols * self.slots

    def of_sensors(self, which: np.ndarray) -> "SpaceTimeCode":
        """Return the columns of the sensors where the mask `which` is true."""
        return SpaceTimeCode(self.symbol[which], self.real[which], self.imag[which], self.symbols)

    def column(self, sensor: int, symbols: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return what one sensor sends of whole blocks: (symbol, gain, conjugate) as a Spreading holds them."""
        blocks, real = np.arange(0, symbols, self.symbols), self.real[sensor]
        symbol = np.where(real != 0, blocks[:, None] + self.symbol[sensor], -1).reshape(1, -1)
        return symbol, np.tile(real, (1, 1, len(blocks))), np.tile(self.imag[sensor] != real, (1, len(blocks)))

    def encode(self, symbols: np.ndarray) -> np.ndarray:
        """Turn whole blocks of symbols (n,) into what each sensor sends, (sensors, slots)."""
        placed = symbols.reshape(-1, self.symbols)[:, self.symbol]
        sent = self.real * placed.real + 1j * self.imag * placed.imag
        return sent.transpose(1, 0, 2).reshape(self.sensors, -1)


def _parse(rows: list[str], sensors: int) -> SpaceTimeCode:
    """Read entries such as -2*, minus the conjugate of the second symbol; scale to unit power per sensor."""
    entries = np.array([row.split()[:sensors] for row in rows]).T.copy()
    number = np.char.rstrip(entries, "*").astype(np.int64)
    real = np.sign(number) / np.sqrt(np.mean(number != 0))
    imag = np.where(np.char.endswith(entries, "*"), -real, real)
    symbol = np.maximum(np.abs(number) - 1, 0)
    return SpaceTimeCode(symbol, real.astype(np.float32), imag.astype(np.float32), int(symbol.max()) + 1)


def _rate_half(real_design: list[str]) -> list[str]:
    """Return a real design and then its conjugate, after Tarokh, Jafarkhani and Calderbank, "Space-Time Block Codes
    from Orthogonal Designs"."""
    return real_design + [row.replace(" ", "* ") + "*" for row in real_design]


_G4 = _rate_half(["1 2 3 4", "-2 1 -4 3", "-3 4 1 -2", "-4 -3 2 1"])
_G8 = _rate_half(
    [
        "1 2 3 4 5 6 7 8",
        "-2 1 4 -3 6 -5 -8 7",
        "-3 -4 1 2 7 8 -5 -6",
        "-4 3 -2 1 8 -7 6 -5",
        "-5 -6 -7 -8 1 2 3 4",
        "-6 5 -8 7 -2 1 -4 3",
        "-7 8 5 -6 -3 4 1 -2",
        "-8 -7 6 5 -4 -3 2 1",
    ]
)
_RATE_THREE_QUARTERS = ["1 2 3 0", "-2* 1* 0 3", "-3* 0 1* -2", "0 -3* 2* 1"]

CODES = {
    "none": _parse(["1"], 1),
    "alamouti": _parse(["1 2", "-2* 1*"], 2),
    "g3": _parse(_G4, 3),
    "g4": _parse(_G4, 4),
    "h3": _parse(_RATE_THREE_QUARTERS, 3),
    "h4": _parse(_RATE_THREE_QUARTERS, 4),
    **{f"g{sensors}": _parse(_G8, sensors) for sensors in range(5, 9)},
}
