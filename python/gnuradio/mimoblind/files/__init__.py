"""The blocks that write and replay recordings."""
