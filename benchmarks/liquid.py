"""One sensor and one antenna beside liquid-dsp's OFDM link with its K = 7 code: speed, sensitivity and multipath.

Both send the same 128-byte payloads as QPSK at the same power, half the time, through the same simulated channel.
liquid-dsp must have been built with libfec, as conda-forge's is:

    conda create -p liquid -c conda-forge liquid-dsp
    benchmarks/liquid.py liquid/lib/libliquid.so
"""

import argparse
import ctypes
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import threadpoolctl

from mimoblind import make_link, make_receiver, make_transmitter
from mimoblind.channel import Channel
from mimoblind.link import BURST_POWER

LINK = make_link("cooperative", transmitters=1, receive_antennas=1, sounding=False)
OFDM = 64, 16, 4, None  # carriers, prefix and taper, as in its examples, and its default allocation
MAX_OFFSET = 5e3  # Hz. Within our default of 10 kHz, liquid-dsp loses a sixth of its packets at any SNR.
SPEED_SNR = 20  # dB, at which neither loses over 1%
SPEED_PACKETS = 1000
SPREADS = (0.5, 1, 2)  # rms, in our symbols of four samples
_Callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int)


class Modem(NamedTuple):
    name: str
    burst: Callable[[bytes], np.ndarray]  # (n,) samples
    start: Callable[[], Callable[[np.ndarray], list[bytes]]]  # makes a receiver: samples (1, n) to good payloads


def our_modem() -> Modem:
    def start() -> Callable[[np.ndarray], list[bytes]]:
        receiver = make_receiver(LINK)
        return lambda samples: [each.payload for each in receiver.process(samples) + receiver.flush() if each.payload]

    transmitter = make_transmitter(LINK)
    return Modem("mimoblind", lambda payload: transmitter.burst(payload)[0], start)


def liquid_modem(path: str, soft: bool) -> Modem:
    liquid = ctypes.CDLL(path)
    liquid.ofdmflexframegen_create.restype = liquid.ofdmflexframesync_create.restype = ctypes.c_void_p
    codes = liquid.liquid_getopt_str2fec(b"v27"), liquid.liquid_getopt_str2fec(b"none")
    properties = (ctypes.c_uint * 4)(
        liquid.liquid_getopt_str2crc(b"crc32"), *codes, liquid.liquid_getopt_str2mod(b"qpsk")
    )
    generator = ctypes.c_void_p(liquid.ofdmflexframegen_create(*OFDM, properties))

    def burst(payload: bytes) -> np.ndarray:
        liquid.ofdmflexframegen_assemble(generator, bytes(8), payload, len(payload))
        symbols, is_last = [], False
        while not is_last:
            symbols.append(np.zeros(OFDM[0] + OFDM[1], np.complex64))
            is_last = liquid.ofdmflexframegen_write(generator, symbols[-1].ctypes, len(symbols[-1]))
        samples = np.trim_zeros(np.concatenate(symbols))
        return samples * np.float32(math.sqrt(BURST_POWER / np.mean(np.abs(samples) ** 2)))

    def start() -> Callable[[np.ndarray], list[bytes]]:
        good: list[bytes] = []

        @_Callback
        def take(header: int, has_header: int, payload: int, length: int, is_good: int) -> int:
            good.extend([ctypes.string_at(payload, length)] if has_header and is_good else [])
            return 0

        def receive(samples: np.ndarray) -> list[bytes]:
            synchroniser = ctypes.c_void_p(liquid.ofdmflexframesync_create(*OFDM, take, None))
            liquid.ofdmflexframesync_decode_header_soft(synchroniser, soft)
            liquid.ofdmflexframesync_decode_payload_soft(synchroniser, soft)
            liquid.ofdmflexframesync_execute(synchroniser, samples.ctypes, samples.shape[1])
            liquid.ofdmflexframesync_destroy(synchroniser)
            return good

        return receive

    return Modem("liquid, soft" if soft else "liquid, hard", burst, start)


def heard(modem: Modem, payloads: list[bytes], **channel: Any) -> np.ndarray:
    """Return the samples (1, n) of a burst for each payload, with as much silence before each."""
    air, pieces = Channel(LINK, max_offset=MAX_OFFSET, **channel), []
    for payload in payloads:
        burst = modem.burst(payload)
        pieces.append(air.process(np.pad(burst, (len(burst), 0))[None], {len(burst): len(burst)}))
    return np.hstack([*pieces, air.process(np.zeros((1, 4096), np.complex64))]).astype(np.complex64)


def loss(modem: Modem, payloads: list[bytes], **channel: Any) -> float:
    return len(set(payloads) - set(modem.start()(heard(modem, payloads, **channel)))) / len(payloads)


def needed_snr(modem: Modem, payloads: list[bytes]) -> float:
    """Return the channel's SNR, without fading, at which 10% are lost."""
    low, high = 0.0, 25.6
    while high - low > 0.25:
        middle = (low + high) / 2
        is_lossy = loss(modem, payloads[:20], snr=middle, combined=True) > 0.5
        is_lossy = is_lossy or loss(modem, payloads, snr=middle, combined=True) > 0.1
        low, high = (middle, high) if is_lossy else (low, middle)
    return high


def packet_rates(modem: Modem, samples: np.ndarray) -> tuple[float, float]:
    """Return the good packets per second of the CPU, and per second on the clock."""
    receive = modem.start()
    began, cpu_began = time.perf_counter(), time.process_time()
    good = len(receive(samples))
    return good / (time.process_time() - cpu_began), good / (time.perf_counter() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("library", help="the path of libliquid.so")
    parser.add_argument("--packets", type=int, default=300)
    parser.add_argument("--only-speed", action="store_true")
    arguments = parser.parse_args()
    threadpoolctl.threadpool_limits(1, "blas")  # as the blocks and the command do
    payloads = [np.random.default_rng(number).bytes(LINK.packet_size) for number in range(arguments.packets)]
    modems = [our_modem(), liquid_modem(arguments.library, False), liquid_modem(arguments.library, True)]

    many = [np.random.default_rng(number).bytes(LINK.packet_size) for number in range(SPEED_PACKETS)]
    streams = [heard(modem, many, snr=SPEED_SNR, combined=True) for modem in modems]
    runs = np.array([list(map(packet_rates, modems, streams)) for _ in range(9)])
    print(f"Good packets at {SPEED_SNR} dB, medians of 9")
    print(f"{'':14}{'burst':>7}{'per CPU s':>11}{'per s':>7}{'ours over it':>14}")
    for number, modem in enumerate(modems):
        (cpu, clock), ratio = np.median(runs[:, number], axis=0), np.median(runs[:, 0, 0] / runs[:, number, 0])
        print(f"{modem.name:14}{len(modem.burst(payloads[0])):7}{cpu:11.0f}{clock:7.0f}{ratio:14.2f}", flush=True)
    if arguments.only_speed:
        return
    print("The dB for 10% loss without fading, and the loss in Rayleigh fading at 20 dB by the delay spread")
    print(f"{'':14}{'SNR':>7}{'Eb/N0':>7}" + "".join(f"{spread:8}" for spread in (0, *SPREADS)))
    for modem in modems:
        snr, symbols_per_bit = (
            needed_snr(modem, payloads),
            len(modem.burst(payloads[0])) / LINK.symbol_samples / 8 / LINK.packet_size,
        )
        cells = "".join(f"{loss(modem, payloads, snr=20, delay_spread=spread):8.1%}" for spread in (0, *SPREADS))
        print(f"{modem.name:14}{snr:7.1f}{snr + 10 * math.log10(symbols_per_bit):7.1f}{cells}", flush=True)


if __name__ == "__main__":
    main()
