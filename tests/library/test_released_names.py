"""A program written against the first release finds its names, and may call them as it did."""

from pathlib import Path

import numpy as np

import dgps
from tests.library.surface import surface

LINES = Path(__file__).with_name("released.txt").read_text().splitlines()
RELEASED = {name: words for name, *words in map(str.split, LINES)}


def accepts(now, then):
    """The old parameters keep their places and defaults, and every new one is optional."""

    def by_place(words):
        return [word for word in words if word[0] != "*"]

    in_place = by_place(now)[: len(by_place(then))] == by_place(then)
    return in_place and set(then) <= set(now) and all("=" in each for each in {*now} - {*then})


def test_every_released_name_takes_the_released_arguments():
    now = surface()
    assert [name for name in RELEASED if name not in now] == []
    assert {
        name: now[name] for name, then in RELEASED.items() if not accepts(now[name], then)
    } == {}


def test_solutions_are_built_from_the_released_fields_by_place_or_by_name():
    blank = dgps.Solutions.unsolved(np.arange(3), np.array([5, 7]))
    values = {name: getattr(blank, name) for name in RELEASED["dgps.Solutions"]}
    for made in dgps.Solutions(*values.values()), dgps.Solutions(**values):
        assert made.satellites.tolist() == [5, 7]
        assert dgps.Solutions.concatenate([made, made[1:]]).carrier.tolist() == [0] * 5
