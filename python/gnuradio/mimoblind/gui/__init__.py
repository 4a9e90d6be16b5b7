"""The blocks that need Qt."""
