"""Corrections: how a base forms them, and how a rover finds the ones for its epoch."""
