"""What a receiver must be told so that it sends raw measurements."""
