"""Both channels, the distortion and the remote node's bits from one burst, by either method."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..link import BURST_POWER
from ..phy.arrays import complex_rows
from ..receiving.decoding import FrameDecoder
from ..settings import one_of
from . import detector
from .acquisition import OfdmSync, PilotDetector
from .distortion import structured_fit
from .echo import Echo, cancel, echo_reach
from .ofdm import OfdmLayout, layout
from .refined import JointEstimator
from .regression import excerpt
from .settings import METHODS, DuplexLink
from .subspace import SubspaceFit, subspace_fit
from .terms import squared_magnitude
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
    one_of("method", method, METHODS)
    burst, heard, ours = layout(link, 1), complex_rows("received", received), complex_rows("sent", sent)
    for name, rows, antennas in (("received", heard, link.receive_antennas), ("sent", ours, link.transmit_antennas)):
        if len(rows) != antennas or rows.shape[1] < burst.length:
            raise InputError(f"{name} has shape {rows.shape}. This link needs ({antennas}, {burst.length} or more).")
    if not ours.any():
        raise InputError("sent is all zeros. Give the burst that this node sent.")
    if method == "refined":
        return _refined(link, heard, ours)
    if link.method != "subspace":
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


def _refined(link: DuplexLink, received: np.ndarray, sent: np.ndarray) -> Estimate:
    burst, count = layout(link, 1), received.shape[1]
    active = np.flatnonzero(sent.any(axis=0))
    echo = Echo(sent[:, active[0] : active[-1] + 1], int(active[0]), received, 0, link.prefix, link.max_loop_delay)
    window = ResidualWindow.after(received, echo)
    fit, decoder = JointEstimator(burst, window, _find(link, window.centred())), FrameDecoder(None, burst.capacity)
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


def subspace_on_air(fit: JointEstimator) -> SubspaceFit:
    """Run the subspace method on a burst that `fit` has timed.

    It finds both channels if the two bursts share their carrier and one prefix covers all their paths, as
    the paper assumes. Otherwise it finds the remote channel alone, in the residual with the offset removed.
    """
    burst, origin, echoes = fit.burst, fit.window.origin, fit.window.echoes
    if abs(fit.cfo) * burst.length < 0.01:
        for echo in echoes:
            start = _common_start(burst, fit, origin, echo)
            if start is not None:
                others = [(other.start, other.waveform) for other in echoes if other is not echo]
                heard = cancel(excerpt(fit.received, start - origin, burst.length), start, others)
                return subspace_fit(burst, heard, excerpt(echo.sent, 0, burst.length))
    alone = fit.derotated()[:, : burst.length].copy()
    return subspace_fit(burst, alone, alone[:0])


def _common_start(burst: OfdmLayout, fit: JointEstimator, origin: int, echo: Echo) -> int | None:
    """Return the stream position from which one prefix covers both nodes' paths, if both are heard."""
    remote = squared_magnitude(fit.taps).sum(axis=(0, 1))
    own = squared_magnitude(echo.taps).sum(axis=(0, 1)) * squared_magnitude(echo.sent).sum(axis=0).mean()
    first = origin + fit.first_tap
    powers = remote + excerpt(own[None], first - echo.start, len(remote))[0]
    covered = np.convolve(powers, np.ones(burst.prefix + 1), "valid")
    missed = remote.sum() + own.sum() - covered.max()
    both_inside = own.sum() > fit.noise_var and missed < 0.01 * min(remote.sum(), own.sum())
    return first + int(np.argmax(covered)) if both_inside else None
