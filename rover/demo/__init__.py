"""`dgps demo`: simulated receivers, played into a real base and a real rover."""
