"""The rover's positions in the formats that other programs read, and such files read back."""
