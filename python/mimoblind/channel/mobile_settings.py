"""The keys for echoes, movement and drifting oscillators, which the channel shares with the testbed's air."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..link import Link
from ..settings import Settings, lower_keys, setting
from .profiles import PROFILES, Paths, listed_paths, profile_paths

MAX_PATH_DELAY = 1024  # samples
MAX_DOPPLER = 0.01  # of the sample rate


@dataclass(frozen=True, kw_only=True, eq=False)
class MobileSettings(Settings):
    """A list has one value per transmitter, or one for all. An empty list is off."""

    delay_spread: float = setting(0.0, "rms delay spread of the paths, symbols", low=0, high=128)
    profile: str = setting("exponential", "power delay profile that delay_spread scales", choices=PROFILES)
    doppler: float = setting(0.0, "largest Doppler shift, Hz", low=0, high=1e7)
    carrier_drift: tuple[float, ...] = setting((), "drift of each transmitter's carrier, Hz/s", low=-1e12, high=1e12)
    tx_leakage: tuple[float, ...] = setting(
        (), "each transmitter's LO leakage against its signal, dB", low=-300, high=20
    )

    @property
    def has_profile(self) -> bool:
        """Whether `profile` and `delay_spread` make the paths."""
        return bool(self.delay_spread) or self.profile != "exponential"

    def delay_profile(self, symbol_samples: int) -> Paths:
        """Return the paths: a single one, unless there is a profile."""
        if self.has_profile:
            return profile_paths(self.profile, self.delay_spread, symbol_samples)
        return listed_paths((), (), 1)

    def check_mobility(self, link: Link, transmitters: int) -> None:
        """Refuse what does not fit the rate of a link with so many transmitters."""
        self.check_lists(("carrier_drift", "tx_leakage"), transmitters)
        check_doppler("doppler", self.doppler, link)
        last = self.delay_profile(link.symbol_samples).delays.max()
        if last > MAX_PATH_DELAY:
            raise InputError(
                f"delay_spread = {self.delay_spread:g} puts the last {self.profile} path {last:.0f} samples late, and "
                f"the limit is {MAX_PATH_DELAY}. Use at most {int(self.delay_spread * MAX_PATH_DELAY / last)} symbols."
            )

    def check_lists(self, names: tuple[str, ...], transmitters: int) -> None:
        for name in names:
            if len(getattr(self, name)) not in (0, 1, transmitters):
                raise InputError(
                    f"{name} has {len(getattr(self, name))} values. "
                    f"Give one for each of the {transmitters} transmitters, or one for all."
                )


def check_doppler(name: str, shift: float, link: Link) -> None:
    if abs(shift) > (limit := MAX_DOPPLER * link.sample_rate):
        raise InputError(
            f"{name} = {shift:g} is beyond {MAX_DOPPLER:.0%} of the sample rate. Stay within {limit:g} Hz."
        )


def asks_for_profile(keys: Mapping[str, Any], link: Link) -> bool:
    """Return whether a user's keys turn a profile on. One that is named without a delay spread is refused."""
    shape = {key: value for key, value in lower_keys(keys).items() if key in ("delay_spread", "profile")}
    settings = MobileSettings.from_mapping(shape)
    if settings.has_profile and "delay_spread" not in shape:
        raise InputError(
            f"profile = {settings.profile!r} is only a shape. Give its size with delay_spread, in symbols: "
            f"300 ns rms is {300e-9 * link.sample_rate / link.symbol_samples:.3g} on this link."
        )
    return settings.has_profile
