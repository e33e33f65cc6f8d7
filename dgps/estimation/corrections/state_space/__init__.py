"""The rover's use of state-space corrections, from our own master or from a public service."""

from dgps.estimation.corrections.state_space.buffer import StateSpaceBuffer
from dgps.estimation.corrections.state_space.sky import CorrectedSky

__all__ = ["CorrectedSky", "StateSpaceBuffer"]
