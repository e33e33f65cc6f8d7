"""The one filter behind every fix. `step.py` has its stages in order."""
