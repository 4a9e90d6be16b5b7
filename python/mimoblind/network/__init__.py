"""The ZeroMQ sockets between the collector, its sensors and other programs. See docs/network.md."""

CONTROL_PORT, FEED_PORT = 5650, 5651
CONTROL_ADDRESS, FEED_ADDRESS = (f"tcp://127.0.0.1:{port}" for port in (CONTROL_PORT, FEED_PORT))
