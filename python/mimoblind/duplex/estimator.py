"""Both channels, the distortion and the remote node's bits from one burst, by either method."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..link import BURST_POWER
from ..phy.arrays import complex_rows, excerpt
from ..plugins.registry import Method, find_method
from ..receiving.decoding import FrameDecoder
from . import detector
from .acquisition import OfdmSync, PilotDetector
from .distortion import structured_fit
from .echo import Echo, cancel, echo_reach
from .methods import PluginStart
from .ofdm import layout
from .refined import decode_burst
from .settings import DuplexLink
from .subspace import subspace_fit
from .window import ResidualWindow


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    """Channels are (receive antennas, transmit antennas, taps), from the samples sent to those received."""

    self_interference: np.ndarray  # (receive antennas, time), without DC
    self_channel: np.ndarray
    self_delay: int  # of its tap 0, in samples
    image: np.ndarray  # (transmit antennas,): a in z = x + a conj(x)
    cubic: np.ndarray  # b in z + b z (|z|^2 - 2), where x has unit power
    channel: np.ndarray  # the remote node's
    delay: int  # of its tap 0
    offset: float  # of the remote node, in cycles per sample
    noise_var: float  # per sample, with whatever was not cancelled
    symbols: np.ndarray  # (n,): equalised, and still precoded; Precoder.decode takes them
    llrs: np.ndarray  # of every bit in the burst, before decoding


def estimate(
    received: ArrayLike, sent: ArrayLike, link: DuplexLink, method: str | None = None, repair: bool = True
) -> Estimate:
    """Estimate from one burst of each node. Arrays are (antennas, time) and start at the same instant.

    `method` defaults to the link's. `refined` finds both delays and the offset. `subspace` needs a subspace
    link, no offset, and every path within the first `prefix` samples; without `repair` it is as published,
    and distortion disturbs it.
    """
    if not isinstance(link, DuplexLink):
        raise InputError('link must be a duplex link. Make one with make_link("duplex").')
    method = link.method if method is None else method
    estimator = find_method("duplex", method)
    burst, heard, ours = layout(link, 1), complex_rows("received", received), complex_rows("sent", sent)
    for name, rows, antennas in (("received", heard, link.receive_antennas), ("sent", ours, link.transmit_antennas)):
        if len(rows) != antennas or rows.shape[1] < burst.length:
            raise InputError(f"{name} has shape {rows.shape}. This link needs ({antennas}, {burst.length} or more).")
    if not ours.any():
        raise InputError("sent is all zeros. Give the burst that this node sent.")
    if method != "subspace":
        return _refined(link, heard, ours, estimator)
    if not link.has_subspace_burst:
        raise InputError('the subspace method needs its own kind of burst. Set method = "subspace" in the link.')
    fit = subspace_fit(burst, cancel(heard[:, : burst.length], 0, []), ours[:, : burst.length], repair)
    return Estimate(
        self_interference=excerpt(fit.self_interference, 0, heard.shape[1]),
        self_channel=fit.own_taps,
        self_delay=0,
        image=fit.distortion.image,
        cubic=fit.distortion.cubic,
        channel=fit.taps / np.sqrt(BURST_POWER),
        delay=0,
        offset=0.0,
        noise_var=fit.noise_var,
        symbols=burst.in_bit_order(detector.equalise(fit.spectra, fit.response)),
        llrs=fit.llrs,
    )


def _refined(link: DuplexLink, received: np.ndarray, sent: np.ndarray, method: Method) -> Estimate:
    burst, count = layout(link, 1), received.shape[1]
    active = np.flatnonzero(sent.any(axis=0))
    echo = Echo(sent[:, active[0] : active[-1] + 1], int(active[0]), received, 0, link.prefix, link.max_loop_delay)
    window = ResidualWindow.after(received, echo)
    decoder = FrameDecoder(None, burst.capacity)
    sync = _find(link, window.centred())
    if method.is_built_in:
        fit = decode_burst(burst, window, sync, decoder)
    else:
        fit = PluginStart(method, burst, window, sync)
        fit.decode(decoder)
    labels = burst.labels(decoder.llrs < 0)

    self_delay = echo.start - echo.position
    alone = fit.residual - excerpt(fit.rebuild(burst.grid(labels)), -fit.start, count)
    self_interference = excerpt(fit.waveforms[0][1], -echo.start, count)
    lags = range(self_delay, self_delay + 2 * echo_reach(link.prefix) + 1)
    self_channel, distortion = structured_fit(excerpt(sent, 0, count), self_interference + alone, lags, rounds=2)
    return Estimate(
        self_interference=self_interference,
        self_channel=self_channel,
        self_delay=self_delay,
        image=distortion.image,
        cubic=distortion.cubic,
        channel=fit.taps / np.sqrt(BURST_POWER),
        delay=fit.first_tap,
        offset=fit.cfo,
        noise_var=fit.noise_var,
        symbols=burst.in_bit_order(detector.equalise(fit.spectra, fit.response)),
        llrs=decoder.llrs,
    )


def _find(link: DuplexLink, residual: np.ndarray) -> OfdmSync:
    """Return the first burst in `residual` or, if it is too weak to be found, one at the very start."""
    burst = layout(link, 1)
    search = PilotDetector(burst, link.receive_antennas, link.max_frequency_offset / link.sample_rate)
    position = -burst.period
    while position < residual.shape[1] - burst.length + burst.period:
        column = search.trigger(excerpt(residual, position, search.block))
        if column is None:
            position += search.hop
            continue
        first = position + column - search.margin
        sync = search.confirm(excerpt(residual, first, burst.length + 2 * search.margin))
        if sync is not None:
            return sync._replace(start=first + sync.start)
        position += column + search.skip
    return OfdmSync(0, 0.0, certain=False)
