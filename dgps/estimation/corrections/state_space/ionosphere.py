"""The stream's ionosphere at the rover's epochs."""

from dataclasses import dataclass

import numpy as np

from dgps import vtec
from dgps.arrays import Bools, Floats, Ints
from dgps.corrections import Vtec
from dgps.gpstime import SECOND_NS

LIFE_S = 900  # past two intervals; the model turns with the Sun, so it ages slowly
FADE_S = 60
MAX_MODELS = 1024


class Ionospheres:
    """A new model fades in: a step of centimetres would pass for a slip of the carrier."""

    def __init__(self) -> None:
        self._models: dict[int, Vtec] = {}  # by the second of arrival, rising

    def add(self, model: Vtec, arrival_s: int) -> None:
        if self._models:  # a repeat, or the rest of the layers, takes the place of the first
            last_s, last = next(reversed(self._models.items()))
            if last.time_ns == model.time_ns and len(last.layers) == len(model.layers):
                return
            arrival_s = last_s if last.time_ns == model.time_ns else arrival_s
        self._models[arrival_s] = model
        if len(self._models) > MAX_MODELS:
            del self._models[next(iter(self._models))]

    def forget_before(self, time_s: float) -> None:
        for arrival_s in [each for each in self._models if each <= time_s][:-2]:
            del self._models[arrival_s]

    def at(self, time_s: Floats) -> "Ionosphere | None":
        if not self._models:
            return None
        models, arrival_s = list(self._models.values()), np.array(list(self._models))
        end_s = np.array([m.time_ns / SECOND_NS + 2 * m.interval_s + LIFE_S for m in models])
        fade_s = np.minimum([m.interval_s for m in models], FADE_S)
        new = np.searchsorted(arrival_s, time_s, "right") - 1
        alive = (new >= 0) & (time_s <= end_s[new])
        if not alive.any():
            return None
        old = np.where((new > 0) & (arrival_s[new] <= end_s[new - 1]), new - 1, new)
        share = np.minimum((time_s - arrival_s[new]) / fade_s[new], 1)
        weight = np.zeros((len(time_s), len(models)))
        weight[np.arange(len(new)), new] = alive * share
        weight[np.arange(len(new)), old] += alive * (1 - share)
        used = np.flatnonzero((weight > 0).any(axis=0))
        return Ionosphere.blend([models[index] for index in used], weight[:, used])


@dataclass(frozen=True, slots=True, eq=False)
class Ionosphere:
    alive: Bools  # (epochs,)
    quality_tecu: Floats  # 0: not stated
    shells: dict[tuple[float, int], Floats]  # by height and degree: (epochs, terms)

    @staticmethod
    def blend(models: list[Vtec], weight: Floats) -> "Ionosphere":
        """`weight` is (epochs, models)."""
        shells: dict[tuple[float, int], Floats] = {}
        for index, model in enumerate(models):
            for layer in model.layers:
                degree = len(layer.cosine_tecu) - 1
                empty = np.zeros((len(models), (degree + 1) ** 2))
                shells.setdefault((layer.height_m, degree), empty)[index] += vtec.terms_tecu(
                    layer, degree
                )
        return Ionosphere(
            alive=np.any(weight > 0, axis=-1),
            quality_tecu=weight @ np.array([model.quality_tecu for model in models]),
            shells={shell: weight @ terms for shell, terms in shells.items()},
        )

    def __getitem__(self, epochs: Bools) -> "Ionosphere":
        shells = {shell: terms[epochs] for shell, terms in self.shells.items()}
        return Ionosphere(self.alive[epochs], self.quality_tecu[epochs], shells)

    def delay_m(self, ecef_m: Floats, toward_enu: Floats, time_ns: Ints) -> Floats:
        """(epochs, satellites) on L1."""
        delay_m = 0 * toward_enu[..., 0]
        rays = np.nonzero(delay_m == 0)
        for (height_m, degree), terms in self.shells.items():
            sin_lat, lon_rad, m_per_tecu = vtec.pierce(ecef_m, toward_enu, time_ns, height_m)
            functions = vtec.harmonics(sin_lat[rays], lon_rad[rays], degree)
            tecu = np.einsum("rt,rt->r", functions, terms[rays[0]])
            delay_m[rays] += m_per_tecu[rays] * np.maximum(tecu, 0)
        return delay_m
