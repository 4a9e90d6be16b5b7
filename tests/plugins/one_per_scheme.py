"""A plug-in file with a method for each scheme: `mine`, `mine_once` without the turbo loop, and `blind_guess`."""

import numpy as np

from mimoblind import ChannelEstimate, find_method, register_method


def cooperative(heard):
    found = find_method("cooperative", "gsic")(heard)
    gains = heard.received @ np.linalg.pinv(heard.signals(found.delay, found.offset))
    heard.received[:] = heard.waveforms[:] = 0  # they are copies
    return ChannelEstimate(gains, found.offset, found.delay)


def correlative(block):
    found = find_method("correlative", "refined")(block)
    return ChannelEstimate(np.pad(found.channel * 1j, ((0, 0), (0, 0), (3, 0))), found.offset)


def matrix(block):
    return ChannelEstimate(find_method("matrix", "refined")(block).channel * (30 - 40j))


def multicell(burst):
    space = np.linalg.eigh(burst.received @ burst.received.conj().T)[1][:, -len(burst.training) :]
    return ChannelEstimate(space @ space.conj().T @ burst.received_training @ np.linalg.pinv(burst.training))


def duplex(burst):
    rows = (burst.pilot[:, None] * burst.steering).reshape(-1, burst.pilot.shape[1])
    taps = burst.spectra[:, 0] @ np.linalg.pinv(rows, 1e-2)
    return ChannelEstimate(taps.reshape(len(taps), len(burst.pilot), -1))


def with_random_channel(estimator):
    def blind_guess(observation):
        found = estimator(observation)
        guess = np.random.default_rng(0).standard_normal((*found.channel.shape, 2)) @ [1, 1j]
        return ChannelEstimate(guess * np.abs(found.channel).mean(), found.offset, found.delay)

    return blind_guess


for estimator in (cooperative, correlative, matrix, multicell, duplex):
    register_method(estimator.__name__, "mine", estimator)
    register_method(estimator.__name__, "mine_once", estimator, turbo=False)
    register_method(estimator.__name__, "blind_guess", with_random_channel(estimator), turbo=False)
    register_method(estimator.__name__, "nothing", lambda observation: None)
