"""Standalone beside DGPS: the figures, what explains them, and the page that shows both."""
