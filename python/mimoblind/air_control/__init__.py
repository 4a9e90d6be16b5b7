"""A sensor network whose only connection is the radio. docs/air-control.md describes the protocol.

`sensor_protocol` and `collector_protocol` are its state machines, which take and give bytes and count slots.
`sensor` and `collector` put them on a radio's samples.
"""
