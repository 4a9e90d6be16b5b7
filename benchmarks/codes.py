"""The decoders alone: the Eb/N0 that each needs in white noise, and their speeds on strong and on weak signals.

A packet is 128 bytes unless --size says otherwise, with its CRC-32. Eb counts those 132 bytes.
"""

import argparse
import statistics
import time

import numpy as np

from mimoblind.fec import Code, make_code
from mimoblind.link import CODE_RATES
from mimoblind.phy.framing import CRC_BYTES

_STRONG_DB = 10.0  # Eb/N0


def noisy_words(code: Code, size: int, eb_n0_db: float, count: int, seed: int = 0) -> list[tuple[bytes, np.ndarray]]:
    """Return random data, each with the LLRs that BPSK or QPSK in white noise gives of it."""
    random, snr = np.random.default_rng(seed), 2 * 10 ** (eb_n0_db / 10) * 8 * size / code.bits
    words = [random.bytes(size) for _ in range(count)]
    heard = [1.0 - 2 * code.encode(data) + random.standard_normal(code.bits) / np.sqrt(snr) for data in words]
    return [(data, (2 * snr * each).astype(np.float32)) for data, each in zip(words, heard, strict=True)]


def loss(code: Code, size: int, eb_n0_db: float, count: int) -> float:
    return sum(code.decode(llrs) != data for data, llrs in noisy_words(code, size, eb_n0_db, count)) / count


def needed_db(code: Code, size: int, count: int) -> float:
    """Return the Eb/N0 at which 1% is lost, by bisection on the same noise."""
    low, high = 0.0, 6.4
    while high - low > 0.06:
        middle = (low + high) / 2
        is_lossy = loss(code, size, middle, count // 20) > 0.1 or loss(code, size, middle, count) > 0.01
        low, high = (middle, high) if is_lossy else (low, middle)
    return high


def seconds_per_word(code: Code, words: list[tuple[bytes, np.ndarray]]) -> float:
    began = time.process_time()
    for _, llrs in words:
        code.decode(llrs)
    return (time.process_time() - began) / len(words)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=128, help="payload bytes")
    parser.add_argument("--packets", type=int, default=4000, help="at each Eb/N0")
    arguments = parser.parse_args()
    size = arguments.size + CRC_BYTES
    viterbi = make_code("conv", size)
    reference = noisy_words(viterbi, size, _STRONG_DB, 300)

    print("code       Eb/N0 for 1%   speed over Viterbi's there, and at 10 dB (medians of 9)")
    for fec, rate in [("conv", "1/2"), *(("ldpc", rate) for rate in CODE_RATES)]:
        code = make_code(fec, size, rate)
        needed, ratios = needed_db(code, size, arguments.packets), []
        for eb_n0_db in (needed, _STRONG_DB):
            words = noisy_words(code, size, eb_n0_db, len(reference))
            runs = [seconds_per_word(viterbi, reference) / seconds_per_word(code, words) for _ in range(9)]
            ratios.append(statistics.median(runs))
        print(f"{fec} {rate} {needed:11.2f} dB {ratios[0]:22.2f} {ratios[1]:13.2f}", flush=True)


if __name__ == "__main__":
    main()
