"""The keys of a simulated channel."""

import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..link import BURST_POWER, Link
from ..settings import setting
from .interference_settings import InterferenceSettings
from .mobile_settings import MAX_PATH_DELAY, MobileSettings, asks_for_profile, check_doppler
from .profiles import MAX_PATHS, Paths, listed_paths

MAX_DELAY_SAMPLES = 1 << 16
MAX_GAINS_BYTES = 1 << 30
PATH_KEYS = ("path_delays", "path_powers")
_PER_TRANSMITTER = (
    "offsets",
    "delays",
    "clock_errors",
    "powers",
    "tx_iq_gain",
    "tx_iq_phase",
    "tx_distortion",
    "tx_distortion_phase",
)


@dataclass(frozen=True, kw_only=True, eq=False)
class ChannelSettings(MobileSettings, InterferenceSettings):
    """A list has one value per transmitter, or one for all. An empty list is drawn within its `max_` key,
    or is off if it has none.

    In a full-duplex link transmitter 0 shares the receiver's oscillator and clock. It has no phase noise, and
    an offset, drift, delay or clock error only from a list with a value for every transmitter. Its echo does not
    fade with `doppler`.
    """

    snr: float = setting(20.0, "mean Es/N0 per transmitter and antenna, dB", low=-100, high=300)
    combined: bool = setting(False, "snr is instead summed over antennas and transmitters, and met in every burst")
    fading: str = setting("rayleigh", "law of the gains; none is unit gain", choices=("rayleigh", "rician", "none"))
    rician_k: float = setting(6.0, "direct over scattered power in the first path, dB", low=-100, high=100)
    path_delays: tuple[float, ...] = setting((), "delay of each path, samples", low=0, high=MAX_PATH_DELAY)
    path_powers: tuple[float, ...] = setting((), "relative power of each path, dB", low=-200, high=200)
    redraw: bool = setting(True, "draw gains, offsets, delays and clock errors afresh for each burst")

    powers: tuple[float, ...] = setting((), "power of each transmitter relative to snr, dB", low=-200, high=200)
    silent: tuple[int, ...] = setting((), "transmitters that are dead", low=0, high=255)
    offsets: tuple[float, ...] = setting((), "carrier offset of each transmitter, Hz", low=-1e9, high=1e9)
    max_offset: float = setting(0.0, "largest carrier offset either way, Hz", low=0, high=1e9)
    delays: tuple[float, ...] = setting(
        (), "delay of each transmitter, samples", low=-MAX_DELAY_SAMPLES, high=MAX_DELAY_SAMPLES
    )
    max_delay: float = setting(0.0, "largest delay either way, symbols", low=0, high=1024)
    common_delay: float = setting(0.0, "largest further delay that all transmitters share, symbols", low=0, high=1024)
    clock_errors: tuple[float, ...] = setting((), "sample-clock error of each transmitter, ppm", low=-1e3, high=1e3)
    max_clock_error: float = setting(0.0, "largest sample-clock error either way, ppm", low=0, high=1e3)
    linewidth: float = setting(0.0, "phase-noise linewidth of each transmitter, Hz", low=0, high=1e6)
    tx_iq_gain: tuple[float, ...] = setting((), "each transmitter's gain of I over Q, dB", low=-20, high=20)
    tx_iq_phase: tuple[float, ...] = setting((), "each transmitter's quadrature error, degrees", low=-45, high=45)
    tx_distortion: tuple[float, ...] = setting(
        (), "third-order distortion of each transmitter's amplifiers against its signal, dB", low=-300, high=-10
    )
    tx_distortion_phase: tuple[float, ...] = setting(
        (), "its angle; 0 only compresses and 90 only turns the phase, degrees", low=-180, high=180
    )

    dc: complex = setting(0j, "receiver's DC offset; a burst's rms is 0.25", low=0, high=1e6)
    iq_gain: float = setting(0.0, "receiver's gain of I over Q, dB", low=-20, high=20)
    iq_phase: float = setting(0.0, "receiver's quadrature error, degrees", low=-45, high=45)
    adc_bits: int = setting(0, "bits of the receiver's converters; 0 for no quantisation", low=0, high=24)
    adc_full_scale: float = setting(0.0, "level at which they clip; 0 for 12 dB above the mean", low=0, high=1e9)
    seed: int = setting(0, "seed of everything random", low=0, high=2**63)

    reflector: tuple[float, ...] = setting(
        (), "each moving echo of a duplex node's own signal, over the noise per antenna, dB", low=-100, high=200
    )
    reflector_doppler: tuple[float, ...] = setting((100.0,), "its Doppler shift, Hz", low=-1e7, high=1e7)
    reflector_delay: tuple[float, ...] = setting((1.5,), "its delay, samples", low=0, high=MAX_PATH_DELAY)

    # Given gains in place of fading: (receive antennas, all transmit antennas), or with a third axis of
    # paths, or (bursts, receive, transmit, paths) to be used in turn. They are applied as they are.
    gains: np.ndarray | None = field(default=None, repr=False)

    def check(self) -> None:
        super().check()
        if self.gains is not None:
            object.__setattr__(self, "gains", _four_axes(self.gains))
        for name in PATH_KEYS:
            if len(getattr(self, name)) not in (0, self.paths):
                raise InputError(f"{name} must have one value for each of the {self.paths} paths.")
        if self.paths > MAX_PATHS:
            raise InputError(f"{self.paths} paths are over the limit of {MAX_PATHS}. Keep the strongest.")
        listed = [name for name in PATH_KEYS if getattr(self, name)] + ["gains"] * (self.gains is not None)
        if self.has_profile and listed:
            raise InputError(
                f"delay_spread and profile make paths of their own, so they cannot go with {' or '.join(listed)}. "
                "Give one or the other."
            )
        if self.doppler and self.gains is not None:
            raise InputError("given gains are applied as they are, so doppler cannot move them. Give one or the other.")
        for name in ("reflector_doppler", "reflector_delay"):
            if self.reflector and len(getattr(self, name)) not in (1, len(self.reflector)):
                raise InputError(
                    f"{name} has {len(getattr(self, name))} values. "
                    f"Give one for each of the {len(self.reflector)} levels in reflector, or one for all."
                )

    def noise_var(self, link: Link) -> float:
        """Return the noise power per sample and antenna."""
        return BURST_POWER * link.symbol_samples / 10 ** (self.snr / 10)

    def delay_profile(self, symbol_samples: int) -> Paths:
        """Return the paths, whichever keys describe them."""
        if self.has_profile:
            return super().delay_profile(symbol_samples)
        return listed_paths(self.path_delays, self.path_powers, self.paths)

    @property
    def paths(self) -> int:
        """The number of paths that are listed or have given gains."""
        if self.gains is not None:
            return self.gains.shape[3]
        return max(len(self.path_delays), len(self.path_powers), 1)

    def check_against(self, link: Link, transmitters: int) -> None:
        """Refuse settings that do not fit the antennas of a link with so many transmitters."""
        self.check_lists(_PER_TRANSMITTER, transmitters)
        if any(index >= transmitters for index in self.silent):
            raise InputError(f"silent = {list(self.silent)} is not allowed. Use 0 to {transmitters - 1}.")
        if max([self.max_offset, *map(abs, self.offsets)]) > link.sample_rate / 2:
            raise InputError(
                f"a carrier offset is beyond half the sample rate. Stay within {link.sample_rate / 2:g} Hz."
            )
        self.check_band(link.sample_rate)
        self.check_mobility(link, transmitters)
        self._check_reflectors(link)
        wanted = (link.receive_antennas, transmitters * link.transmit_antennas)
        if self.gains is not None and self.gains.shape[1:3] != wanted:
            raise InputError(
                f"the gains are for {self.gains.shape[1:3]} (receive, transmit) antennas. This link needs {wanted}."
            )

    def _check_reflectors(self, link: Link) -> None:
        if self.reflector and not link.own_antennas:
            raise InputError(
                f"reflector is an echo of the receiving node's own signal, and a {link.scheme} receiver sends none. "
                "Use a duplex link, or use doppler."
            )
        for shift in self.reflector_doppler if self.reflector else ():
            check_doppler("reflector_doppler", shift, link)


def channel_settings(link: Link, **keys: Any) -> ChannelSettings:
    """Return the link's typical channel with some keys changed."""
    settings = link.typical_channel()
    for drawn, given in (
        ("max_offset", "offsets"),
        ("max_delay", "delays"),
        ("max_clock_error", "clock_errors"),
    ):
        if drawn in keys:
            settings.pop(given, None)
    if asks_for_profile(keys, link):
        settings = {key: value for key, value in settings.items() if key not in PATH_KEYS}
    return ChannelSettings.from_mapping({**settings, **keys})


def load_gains(path: str | Path) -> np.ndarray:
    """Return the gains in a .npy file, or in a .npz file's array `gains` or only array."""
    try:
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
        if not isinstance(stored, np.ndarray):
            with stored:
                name = stored.files[0] if len(stored.files) == 1 else "gains"
                small = stored.zip.getinfo(f"{name}.npy").file_size <= MAX_GAINS_BYTES
                stored = stored[name] if small else None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}. Check the path.") from None
    except (ValueError, KeyError, EOFError, MemoryError, zipfile.BadZipFile):
        raise InputError(f"{path} holds no array of gains. Write it with numpy.save(path, gains).") from None
    if stored is None or stored.nbytes > MAX_GAINS_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_GAINS_BYTES} bytes. Keep fewer channels.")
    return _four_axes(stored)


def _four_axes(gains: Any) -> np.ndarray:
    try:
        array = np.array(gains, dtype=complex)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim not in (2, 3, 4) or array.size == 0 or not np.isfinite(array).all():
        raise InputError(
            "gains must be finite numbers shaped (receive, transmit), (receive, transmit, paths) "
            "or (bursts, receive, transmit, paths)."
        )
    return array if array.ndim == 4 else np.atleast_3d(array)[None]
