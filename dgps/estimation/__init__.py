"""From ranges to corrections and positions: smoothing, least squares, fault exclusion."""
