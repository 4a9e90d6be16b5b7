"""The blocks that send and receive for any scheme."""
