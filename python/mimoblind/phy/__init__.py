"""What the schemes share: codes, pulses, constellations, framing and the two faces of a scheme."""
