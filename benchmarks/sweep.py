"""One worker against two on the same sweep, with their start-up counted."""

import time

from mimoblind import make_link
from mimoblind.studies import sweep


def seconds(workers: int, packets: int = 1500) -> float:
    began = time.perf_counter()
    sweep(make_link("cooperative"), {"snr": [8, 10, 12, 14]}, packets=packets, workers=workers)
    return time.perf_counter() - began


if __name__ == "__main__":
    seconds(1, packets=1)  # compiles
    one, two = seconds(1), seconds(2)
    print(f"one worker {one:.1f} s, two workers {two:.1f} s: {one / two:.2f} times as fast")
