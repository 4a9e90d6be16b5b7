"""What a correlative receiver is told."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..phy.constellations import Constellation
from .coding import signature


@dataclass(frozen=True)
class Model:
    """Times are in symbols."""

    users: int
    lag: int
    taps: int
    alphabet: Constellation
    max_offset: float  # cycles per symbol

    @cached_property
    def signatures(self) -> np.ndarray:
        return np.array([signature(user, self.users) for user in range(self.users)])
