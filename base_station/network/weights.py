"""How much each station counts at a place: ordinary kriging, kept from extrapolating.

Two stations' errors differ by a part that grows with their distance (the atmosphere, the orbits)
and a part that does not (multipath, the antenna, the survey). Inside the network the best weights
are close to a plane through the nearest stations, and average the second part. They are never
negative, so outside it they rest on its edge, and further out they pass to the nearest station.
"""

import numpy as np

from base_station.network.block import distances_m
from dgps.arrays import Floats

NEIGHBOURS = 8
GROWTH = 5 / 3  # of a difference's variance with distance (Kolmogorov turbulence)
OWN_ERROR_M = 80e3  # a station's own error is worth this much distance
FADE_M = 400e3  # this far outside, the nearest station has taken two thirds of the others' weight
STAND_IN = 1e-4  # so that a satellite is served while any neighbour sees it


def weights(places_m: Floats, stations_m: Floats) -> Floats:
    """(places, 3) and (stations, 3) -> (places, stations); each row sums to 1."""
    distance_m = distances_m(places_m, stations_m)
    near = np.argsort(distance_m, axis=1)[:, :NEIGHBOURS]
    near_m = np.take_along_axis(distance_m, near, axis=1)
    between_m = distances_m(stations_m, stations_m)[near[:, :, None], near[:, None]]
    share = _krige(between_m, near_m)

    outside_m = np.linalg.norm(np.einsum("pk,pkc->pc", share, stations_m[near]) - places_m, axis=1)
    share *= np.exp(-((outside_m / FADE_M) ** 2))[:, None]
    share += STAND_IN * ((near_m[:, :1] + 1) / (near_m + 1)) ** 2
    share[:, 0] += 1 - share.sum(axis=1)
    whole = np.zeros_like(distance_m)
    np.put_along_axis(whole, near, share, axis=1)
    return whole


def _krige(between_m: Floats, near_m: Floats) -> Floats:
    """(places, k, k) and (places, k) -> (places, k). A station that goes negative is dropped."""
    count = near_m.shape[1]
    matrix = np.ones((len(near_m), count + 1, count + 1))
    matrix[:, :count, :count] = (between_m / OWN_ERROR_M) ** GROWTH - np.eye(count)
    matrix[:, count, count] = 0
    wanted = np.ones((len(near_m), count + 1, 1))
    wanted[:, :count, 0] = (near_m / OWN_ERROR_M) ** GROWTH
    share, places = np.zeros_like(near_m), np.arange(len(near_m))
    while len(places):
        share[places] = np.linalg.solve(matrix[places], wanted[places])[:, :count, 0]
        places = places[share[places].min(axis=1) < -1e-9]
        worst = np.argmin(share[places], axis=1)
        matrix[places, worst] = wanted[places, worst] = 0
        matrix[places, worst, worst] = 1
    return np.maximum(share, 0)
