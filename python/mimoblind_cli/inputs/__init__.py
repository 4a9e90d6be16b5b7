"""Where samples and payloads come from."""
