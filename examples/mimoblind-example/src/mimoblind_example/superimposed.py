"""Superimposed pilots: each user adds a weak known sequence to its data, so that training takes no time."""

from dataclasses import dataclass, replace

import numpy as np

import mimoblind
from mimoblind import toolkit


@dataclass(frozen=True, kw_only=True)
class SuperimposedLink(toolkit.SpreadLink):
    scheme = "superimposed"

    receive_antennas: int = toolkit.setting(4, "antennas of the receiver", low=1, high=16)
    max_frequency_offset: float = toolkit.setting(1e3, "largest carrier offset of a user, Hz", low=0, high=1e4)
    pilot_share: float = toolkit.setting(0.2, "share of the power that the pilots take", low=0.01, high=0.9)
    method: str = toolkit.setting("joint", "channel estimator")

    def spreading(self, transmitter: int, symbols: int) -> toolkit.Spreading:
        data = toolkit.Spreading.plain(symbols)
        pilots = toolkit.constellation("qpsk").modulate(toolkit.whitening_bits(2 * symbols, 128 + transmitter))
        gain, known = data.gain * (1 - self.pilot_share) ** 0.5, pilots[None] * self.pilot_share**0.5
        return replace(data, gain=gain, known=known.astype(np.complex64))


mimoblind.register_scheme("superimposed", SuperimposedLink, toolkit.SpreadTransmitter, toolkit.SpreadReceiver)

# Its methods are given the same kind of observation as the cooperative ones, so those serve here too.
for name in ("joint", "correlation"):
    mimoblind.register_method("superimposed", name, mimoblind.find_method("cooperative", name))
