"""The path that every receiver shares: condition, acquire, fit the channel, equalise, decode."""
