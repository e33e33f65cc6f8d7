"""A site judged by its own observations: gaps, slips, multipath, strength and obstructions."""
