"""Keeping a flowgraph off the air until its user has chosen a frequency."""

import sys


def required_frequency(frequency: float) -> float:
    """Return `frequency` in Hz, or end the program if it is unset. GRC runs this before it opens any radio."""
    if not frequency or not frequency > 0:
        print(
            "No frequency is set, so no radio was opened. Set the frequency parameter, or pass --frequency, "
            "to one in Hz that you are allowed to use.",
            file=sys.stderr,
        )
        sys.exit(2)
    return float(frequency)
