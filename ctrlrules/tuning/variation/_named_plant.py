"""The plant that a diagram names: its blocks, its breaks, and other plants in its place."""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..._support import NO_ANSWER
from ...loops import (
    Loop,
    blocks_of,
    feedback_signals,
    law_of,
    loop_around,
    plant_blocks,
    plant_of,
    plant_signals,
    with_blocks,
)
from ...structures import Cascade
from ...systems import DelaySystem, exact, is_matrix, matrix, wiring_of
from ..diagrams._breaks import Break, every_break
from ._delay_error import DelayError, delayed, margins_over
from ._plant_parts import elements

# By the name of a block of the plant: its system, or what stands for one.
Plants = Mapping[str, Any]
# A block's name, and the row and the column of one element.
Cell = tuple[str, int, int]
_Key = TypeVar("_Key", bound=Hashable)
# Up to this many combinations are all tried. It covers two delays at five levels each.
_ALL_COMBINATIONS = 40


def is_one_loop(loop: Loop) -> bool:
    """Return whether it is a named structure with one measurement."""
    law = law_of(loop)
    return law is not None and not isinstance(law, Cascade)


def plants_of(loop: Loop) -> dict[str, Any]:
    """Return the system of each block of the plant, under the name of what it makes."""
    law = law_of(loop)
    if law is None:
        return dict(plant_blocks(loop, None).values())
    inner = {"y_inner": law.inner_plant} if isinstance(law, Cascade) else {}
    return inner | {"y": plant_of(loop)}


def around(loop: Loop, plants: Plants) -> Loop:
    """Return the same controller with these of the plant's blocks replaced."""
    if not plants:
        return loop
    law = law_of(loop)
    if law is None:
        blocks = plant_blocks(loop, None).items()
        return with_blocks(loop, {k: plants[name] for k, (name, _) in blocks if name in plants})
    every = plants_of(loop) | dict(plants)
    if isinstance(law, Cascade):
        return loop_around(every["y"], replace(law, inner_plant=every["y_inner"]))
    return loop_around(every["y"], law.with_hold(wiring_of(every["y"]).hold))


def loop_inputs(loop: Loop) -> dict[str, set[str]]:
    """Return for each block of the plant those of its inputs that lie on a feedback loop."""
    if law_of(loop) is not None:
        names = list(plants_of(loop))
        return {name: {read} for name, read in zip(names, ["plant_input", *names], strict=False)}
    on_loops, blocks = set(itertools.chain(*feedback_signals(loop))), blocks_of(loop)
    return {
        name: on_loops.intersection(itertools.chain(*blocks[place].sums))
        for place, (name, _) in plant_blocks(loop, None).items()
    }


def plant_breaks(loop: Loop, outputs: Mapping[str, float]) -> list[Break]:
    """Return `every_break` that opens the plant alone, if the diagram names its plant.

    A loop inside the controller has no error in its model, so its margins do not count.
    """
    own = set(plant_signals(loop))
    if isinstance(law_of(loop), Cascade):
        return [Break(("u",)), Break(("y",))]
    if law_of(loop) is not None or not own:
        return every_break(loop, outputs)
    read: dict[bool, set[str]] = {True: set(), False: set()}
    for targets, _, sums in blocks_of(loop):
        read[own.isdisjoint(targets)].update(*sums)
    edges = own | (read[False] - read[True])
    kept = {name for chain in feedback_signals(loop) if edges & set(chain) for name in chain}
    return [each for each in every_break(loop, outputs) if each.signals[1:] or str(each) in kept]


def delay_levels(loop: Loop, error: DelayError, count: int) -> dict[Cell, list[float]]:
    """Return the factors to try on each delay of the plant, in rising order.

    They are `count` even ones, and for a block with one output, those that are worst there.
    """
    plants, found = plants_of(loop), {}
    for name, system in plants.items():
        for i, row in enumerate(elements(system)):
            for j, each in enumerate(row):
                if not (each.gain and DelayError.checked((error.low, error.high), [each])):
                    continue
                levels = set(np.linspace(*error, count).tolist())
                with suppress(*NO_ANSWER):
                    if not is_matrix(system):
                        gain = exact(loop.break_at(name.split()[0]))
                        added = set(margins_over(gain, error.added(each))) if gain.gain else set()
                        levels |= {1 + x / each.delay for x in added - set(error.added(each))}
                found[name, i, j] = sorted(levels)
    return found


def with_delays(plants: Plants, factors: Mapping[Cell, float]) -> dict[str, Any]:
    """Return those of the plants that have a delay to multiply by one of these factors."""
    found = {}
    for name in dict.fromkeys(cell[0] for cell in factors):
        rows = [
            [
                DelaySystem(delayed(each, (factors.get((name, i, j), 1.0) - 1) * each.delay))
                for j, each in enumerate(row)
            ]
            for i, row in enumerate(elements(plants[name]))
        ]
        found[name] = matrix(rows) if is_matrix(plants[name]) else rows[0][0]
    return found


def worst_choice(
    options: Mapping[_Key, Sequence[Any]], badness: Callable[[dict[_Key, Any]], float]
) -> tuple[float, dict[_Key, Any]]:
    """Return the largest `badness` of one option for each key, and that choice.

    A key that a choice leaves out keeps its nominal value. Of too many combinations, each option is
    tried alone, and then the worst of each key together, and the corners of first and last ones.
    """
    worst: tuple[float, dict[_Key, Any]] = -math.inf, {}

    def tried(choice: dict[_Key, Any]) -> float:
        nonlocal worst
        if worst[0] == math.inf:
            return math.inf
        value = badness(choice)
        worst = (value, choice) if value > worst[0] else worst
        return value

    options = {key: each for key, each in options.items() if len(each)}
    if len(options) < 2 or math.prod(map(len, options.values())) <= _ALL_COMBINATIONS:
        for values in itertools.product(*options.values()):
            tried(dict(zip(options, values, strict=True)))
    else:
        tried({key: max(each, key=lambda v: tried({key: v})) for key, each in options.items()})
        corners = [(end,) * len(options) for end in (0, -1)]
        if 2 ** len(options) <= _ALL_COMBINATIONS:
            corners = list(itertools.product((0, -1), repeat=len(options)))
        for ends in corners:
            tried({key: options[key][end] for key, end in zip(options, ends, strict=True)})
    return worst
