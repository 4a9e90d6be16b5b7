"""What the schemes share: pulses, sequences, constellations and framing."""
