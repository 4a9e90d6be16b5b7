"""The shared path after acquisition, for single-carrier schemes: fit, equalise and decode all transmitters together."""

from collections.abc import Sequence

import numpy as np

from ..phy.constellations import constellation
from ..phy.framing import FixedFrame
from .channel_fit import ChannelFit, fit_channel
from .equaliser import equalise
from .hypothesis import ChannelState, Hypothesis
from .levelling import level
from .soft_symbols import MappedSymbols
from .spreading import Spreading
from .turbo import PASSES, turbo
from .window import Window, decimate


def decode_jointly(window: Window, hypotheses: Sequence[Hypothesis], passes: int = PASSES, patience: int = 2) -> int:
    """Run the turbo loop, and return how many more packets it decoded. The hypotheses hold the results."""
    weights, decoders = window.weights, list({id(each.decoder): each.decoder for each in hypotheses}.values())
    for decoder in decoders:
        decoder.doubt()

    def refine() -> None:
        nonlocal weights
        fit = fit_channel(window, hypotheses, weights).refined()
        weights = fit.noise.weights
        equalise(fit)

    return turbo(decoders, refine, passes, patience)


def measure(window: Window, hypotheses: Sequence[Hypothesis]) -> ChannelFit:
    """Fit carriers, clocks and channels to the symbols as they are now believed, to report or to cancel them."""
    return fit_channel(window, hypotheses).refined()


def prepare() -> None:
    """Run every compiled loop of the shared path once."""
    frame, alphabet = FixedFrame(1, "conv", 0), constellation("qpsk")
    count = alphabet.symbol_count(frame.bits)
    window = Window.of_symbols(decimate(np.ones((1, 2 * count), dtype=np.complex64), 2, 1))
    level(window.samples, slice(0, count), 1, None)
    decoder = MappedSymbols(frame, alphabet, count)
    decode_jointly(window, [Hypothesis(0, ChannelState(0.0, np.zeros(count)), Spreading.plain(count), decoder)], 1)
