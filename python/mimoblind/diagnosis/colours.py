"""The colour of each transmitter, which the report and the link monitor share."""

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#7F3C8D", "#8C6D31", "#555555")


def transmitter_colour(transmitter: int) -> str:
    return COLOURS[transmitter % len(COLOURS)]
