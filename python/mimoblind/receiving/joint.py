"""The shared path after acquisition, for single-carrier schemes: fit, equalise and decode all transmitters together."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..link import PulseLink
from ..phy.constellations import constellation
from ..phy.fourier import power_spectra, transform_size, twiddles
from ..phy.framing import FixedFrame
from .adaptation import fit_with_steady_carriers, improved
from .channel_fit import ChannelFit, fit_channel
from .equaliser import equalise
from .hypothesis import ChannelState, Hypothesis, pending_decoders
from .levelling import level
from .scattering import Scattering
from .soft_symbols import MappedSymbols
from .spreading import Spreading
from .turbo import PASSES, turbo
from .window import Window


def decode_jointly(window: Window, hypotheses: Sequence[Hypothesis], passes: int = PASSES, patience: int = 2) -> int:
    """Run the turbo loop, and return how many more packets it decoded. The hypotheses hold the results."""
    return turbo(pending_decoders(hypotheses), _refinement(window, hypotheses), passes, patience)


def equalise_jointly(window: Window, hypotheses: Sequence[Hypothesis], passes: int) -> None:
    """Make that loop's passes without the code, for frames that are not whole or not yet found."""
    refine = _refinement(window, hypotheses)
    for _ in range(passes):
        refine()


def _refinement(window: Window, hypotheses: Sequence[Hypothesis]) -> Callable[[], None]:
    weights = window.weights
    for decoder in pending_decoders(hypotheses):
        decoder.doubt()

    def refine() -> None:
        nonlocal weights
        fit = improved(fit_channel(window, hypotheses, weights))
        weights = fit.noise.weights
        equalise(fit)

    return refine


def measure(window: Window, hypotheses: Sequence[Hypothesis]) -> ChannelFit:
    """Fit carriers, clocks and channels to the symbols as they are now believed, to report or to cancel them."""
    return fit_channel(window, hypotheses).refined()


def cancelled(window: Window, hypotheses: Sequence[Hypothesis]) -> Window:
    """Return the window without these transmitters, whose channels may be long and moving."""
    if not hypotheses:
        return window
    return replace(window, samples=fit_with_steady_carriers(window, hypotheses).refined().residual)


def prepare() -> None:
    """Run every compiled loop of the shared path once."""
    frame, alphabet = FixedFrame(PulseLink(packet_size=1), 0), constellation("qpsk")
    count = alphabet.symbol_count(frame.bits)
    window = Window.of_burst(np.ones((1, 4 * count), dtype=np.complex64), PulseLink())
    level(window.samples, slice(0, count), 1, None)
    power_spectra(window.samples[:, :1], twiddles(transform_size(1)))  # for `find_paths`
    for scattering in (None, Scattering(np.ones(1), doppler=1e-3)):
        state, decoder = (
            ChannelState(0.0, np.zeros(count), scattering=scattering),
            MappedSymbols(frame, alphabet, count),
        )
        decoder.observe_symbols(np.ones(count), 1.0)
        decode_jointly(window, [Hypothesis(0, state, Spreading.plain(count), decoder)], 1)
