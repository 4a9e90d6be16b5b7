"""What travels beside the samples: tags and messages."""
