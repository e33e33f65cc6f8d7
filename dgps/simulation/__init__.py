"""Synthetic receivers under one synthetic sky, for the demo, tests and benchmarks.

    sky = Sky(systems="GE", seed=1)
    base = Receiver("BASE")
    rover = base.neighbour("ROVER", east_m=10_000, clock_m=300.0)
    events = simulate(sky, rover, duration_s=600)

Every value is a function of the seed, the receiver's name and the time, so neither the size of
the blocks nor the presence of other receivers changes it.
"""

from dgps.simulation.receiver import Receiver, circle, simulate
from dgps.simulation.sky import Errors, Sky

__all__ = ["Errors", "Receiver", "Sky", "circle", "simulate"]
