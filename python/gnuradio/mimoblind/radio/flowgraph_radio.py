"""The USRP Radio block, which brings a radio up for a flowgraph exactly as the commands do."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from mimoblind import InputError

from ..runtime.notices import cannot_change, say
from .settings import RadioSettings
from .usrp import Radio

_MAX_CHANNELS = 256


class usrp_radio(Radio):
    """A USRP with `receive` and `transmit` channels, for usrp_receive and usrp_transmit.

    Gains are in dB. A gain or an antenna port is one value for all channels, or a list.
    """

    def __init__(
        self,
        sample_rate: float,
        frequency: float,
        receive: int = 1,
        transmit: int = 0,
        device: str = "",
        *,
        rx_gain: float | Sequence[float] = 20.0,
        tx_gain: float | Sequence[float] = 0.0,
        rx_antenna: str | Sequence[str] = (),
        tx_antenna: str | Sequence[str] = (),
        subdev: str = "",
        lo_offset: float | None = None,
        clock_source: str = "internal",
        time_source: str = "internal",
    ) -> None:
        if min(receive, transmit) < 0 or not 0 < max(receive, transmit) <= _MAX_CHANNELS:
            raise InputError(f"a radio needs 1 to {_MAX_CHANNELS} channels in at least one direction.")
        settings = RadioSettings(
            frequency=frequency,
            device=device,
            rx_gain=_gains(rx_gain),
            tx_gain=_gains(tx_gain),
            rx_antenna=_ports(rx_antenna),
            tx_antenna=_ports(tx_antenna),
            subdev=subdev,
            lo_offset=lo_offset,
            clock_source=clock_source,
            time_source=time_source,
        )
        super().__init__(settings, sample_rate, receive, transmit, warn=partial(say, "USRP"))

    def set_rx_gain(self, gain: float | Sequence[float]) -> None:
        self._set_gain("rx", gain)

    def set_tx_gain(self, gain: float | Sequence[float]) -> None:
        self._set_gain("tx", gain)

    def keep(self, name: str, value: Any) -> None:
        """Say that a setting which GRC has changed is fixed while the radio is open."""
        if value != getattr(self.settings, name):
            self.warn(cannot_change(name))

    def _set_gain(self, direction: str, gain: float | Sequence[float]) -> None:
        try:
            if direction in self.front_ends:
                self.front_ends[direction].set_gains(_gains(gain))
        except InputError as error:  # from a slider, whose window an exception would abort
            self.warn(str(error))


def _gains(gain: float | Sequence[float]) -> tuple[float, ...]:
    return tuple(map(float, np.atleast_1d(gain)))


def _ports(antenna: str | Sequence[str]) -> tuple[str, ...]:
    names = antenna.split(",") if isinstance(antenna, str) else antenna
    return tuple(name.strip().upper() for name in names if name.strip())
