"""The equations of a controller as its diagram draws it.

Each signal first gets a slot of its own. Once all the blocks are sampled, the signals are put in
the order in which they can be worked out, and all but the limited ones are substituted.
"""

import graphlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._support import Array, Refusal, listed
from ...loops import PID, Connection, is_discrete, made_by
from ...systems import Ratio, elements_of, exact, network_of
from .._discrete import matched, tracking_time_of
from .._held_plant import without_holds
from ._blocks import Parts, Sampler, shared_pole, split_at_delayed_feedback, with_cuts
from ._builder import Builder
from ._program import Limiter

Weights = dict[str, float]


class Element(NamedTuple):
    """One transfer function of a block, from the sum in one `column` to one signal."""

    target: str
    ratio: Ratio
    weights: Weights
    column: int = 0
    tracking_time: float | None = None

    @property
    def is_late(self) -> bool:
        """Whether its output does not jump at the moment when its input does."""
        num, den = self.ratio.expanded()
        is_proper = self.ratio.relative_degree >= 0
        return is_proper and (self.ratio.delay > 0 or num[0][1].size < den[0][1].size)


def _elements(block: Connection) -> list[Element] | None:
    """Return the transfer functions that a block is made of; None for a state space."""
    targets, system, sums = block
    grid = None if is_discrete(system) else elements_of(without_holds(system))
    if grid is None:
        return None
    found = []
    for target, row in zip(targets, grid, strict=True):
        for column, (each, weights) in enumerate(zip(row, sums, strict=True)):
            (ratio := exact(each).reduced()).require_causal()
            time = tracking_time_of(each) if isinstance(each, PID) and each.ki else None
            found += [] if ratio.is_zero else [Element(target, ratio, weights, column, time)]
    return found


def _without_delayed_feedback(groups: list[list[Element]]) -> list[list[Element]]:
    """Return the elements, with a signal and a loop for each delay in a denominator."""
    further: list[list[Element]] = []
    for group in groups:
        for place, each in enumerate(group):
            ratio, loops = split_at_delayed_feedback(each.ratio)
            inner = [
                f"{each.target} (inner loop {len(further) + 2 * k})" for k in range(len(loops))
            ]
            group[place] = each._replace(target=[*inner, each.target][0], ratio=ratio)
            for gain, name, after in zip(loops, inner, [*inner, each.target][1:], strict=True):
                further.append([Element(name, gain, {name: 1.0})])
                further.append([Element(after, Ratio(1.0), {name: 1.0})])
    return groups + further


class _Drawing:
    def __init__(
        self, build: Builder, signals: Sequence[str], limited: Mapping[str, object]
    ) -> None:
        self.build = build
        self.slots = {name: place for place, name in enumerate(build.inputs)}
        self.slots |= {s: build.limiter(s) if s in limited else build.slots(s)[0] for s in signals}
        self.made = dict.fromkeys(signals, build.zero)
        self.instant: dict[str, set[str]] = defaultdict(set)  # the signals that each one waits for

    def sum_of(self, weights: Weights) -> Array:
        return np.array([*weights.values()]) @ self.build.rows([self.slots[k] for k in weights])

    def reads_held_signals(self, sums: Sequence[Weights]) -> bool:
        return all(name in self.build.outputs for weights in sums for name in weights)

    def is_on_a_loop(self, targets: Sequence[str], sums: Sequence[Weights]) -> bool:
        reached, front = set(), {name for weights in sums for name in weights}
        while front:
            reached |= front
            front = {each for name in front for each in self.instant[name]} - reached
        return not reached.isdisjoint(targets)

    def add_elements(self, group: list[Element]) -> None:
        """Add one block. A row or a column shares its integrators, so that none is repeated."""
        build, found = self.build, []
        for each in group:
            sums = [each.weights]
            is_model = self.reads_held_signals(sums) or self.is_on_a_loop([each.target], sums)
            is_model = is_model and each.is_late
            sampler, signal = Sampler(build, each.target, is_model), self.sum_of(each.weights)
            parts = Parts.of(each.ratio if is_model else matched(each.ratio, build.step))
            self.made[each.target] = self.made[each.target] + sampler.without_integrators(
                parts, signal
            )
            found += [(each, parts, sampler, signal)] if parts.gains.size else []
        rows, columns = (
            list({getattr(e[0], key): 0 for e in found}) for key in ("target", "column")
        )
        gains = np.zeros((len(rows), len(columns)))
        for each, parts, *_ in found:
            gains[rows.index(each.target), columns.index(each.column)] = parts.gains[-1]
        if len(found) > 1:
            gains /= np.abs(gains).max(axis=1, keepdims=True)
            if np.linalg.matrix_rank(gains / np.abs(gains).max(axis=0)) < min(gains.shape):
                raise shared_pole(rows[0])
        by_column = len(found) > 1 and len(columns) <= len(rows)
        for key in columns if by_column else rows:
            own = [
                each for each in found if key == (each[0].column if by_column else each[0].target)
            ]
            first, _, sampler, signal = own[0]
            time = first.tracking_time if len(own) == 1 else None
            order = max(parts.gains.size for _, parts, *_ in own)
            if by_column:
                for power in range(order):
                    signal = sampler.integral(signal, time)
                    for each, parts, after, _ in own:
                        late = parts.gains[power:][:1].sum() * after.delayed(signal, parts.delay)
                        self.made[each.target] = self.made[each.target] + late
                continue
            total = build.zero
            for power in reversed(range(order)):
                for _, parts, before, source in own:
                    total = total + parts.gains[power:][:1].sum() * before.delayed(
                        source, parts.delay
                    )
                total = sampler.integral(total, time)
            self.made[first.target] = self.made[first.target] + total

    def add_matrices(self, block: Connection) -> None:
        targets, system, sums = block
        is_model = self.reads_held_signals(sums) or self.is_on_a_loop(targets, sums)
        sampler = Sampler(self.build, targets[0], is_model)
        inputs = np.array([*map(self.sum_of, sums)])
        if is_discrete(system):
            outputs = sampler.discrete(system, inputs)
        else:
            limited = [k for k, name in enumerate(targets) if name in self.build.outputs]
            cuts = (self.build.row(self.slots[targets[k]] + 1) for k in limited)
            late = [self.build.row(self.build.last(cut, "a cut")) for cut in cuts]
            network = with_cuts(network_of(system), limited)
            outputs = sampler.state_space(network, np.vstack([inputs, *late]))
        for target, output in zip(targets, outputs, strict=True):
            self.made[target] = self.made[target] + output

    def in_order(self) -> list[str]:
        """Return the signals, each after those that it needs in the same sample."""
        waits = {
            name: [other for other in self.made if row[self.slots[other]]]
            for name, row in self.made.items()
        }
        try:
            return list(graphlib.TopologicalSorter(waits).static_order())
        except graphlib.CycleError as error:
            raise Refusal(
                f"the controller has an algebraic loop through {listed(error.args[1][1:], 6)}: "
                "each needs the next one's value in the same sample. Put a lag or a delay in that "
                "loop, or solve it and draw the result as one block",
                code="algebraic-loop",
            ) from None


def drawn(
    controller: Sequence[Connection],
    inputs: list[str],
    outputs: list[str],
    step: float,
    limits: Mapping[str, tuple[float, ...]],
    plant: Sequence[Connection] = (),
) -> Builder:
    """Return the equations of these blocks, with no anti-windup yet.

    The `outputs` and the signals in `limits` get a limiter. `plant` has the discrete blocks of the
    plant, which run beside the controller.
    """
    build, limits = Builder(step, inputs), dict.fromkeys(outputs, ()) | dict(limits)
    build.outputs = outputs
    kinds = [(block, _elements(block)) for block in controller]
    groups = _without_delayed_feedback([each for _, each in kinds if each is not None])
    matrices = [block for block, each in kinds if each is None]
    elements = [each for group in groups for each in group]
    signals = list(dict.fromkeys([*made_by([*controller, *plant]), *(e.target for e in elements)]))
    drawing = _Drawing(build, signals, limits)
    for each in elements:
        is_model = each.is_late and drawing.reads_held_signals([each.weights])
        if not is_model and each.ratio.delay < step:
            drawing.instant[each.target] |= {*each.weights}
    for targets, _, sums in matrices:
        for target in targets:
            drawing.instant[target].update(*sums)
    for group in groups:
        drawing.add_elements(group)
    for block in matrices:
        drawing.add_matrices(block)
    own = len(build.names)
    for block in plant:
        if (found := _elements(block)) is None:
            drawing.add_matrices(block)
        else:
            drawing.add_elements(found)
    build.of_plant = set(range(own, len(build.names)))

    def substituted(row: Array) -> Array:
        for name, signal in build.reported.items():
            if name not in limits and (weight := row[drawing.slots[name]]):
                row = row + weight * (signal - build.row(drawing.slots[name]))
        return row

    for name in drawing.in_order():
        row, slot = substituted(drawing.made[name]), drawing.slots[name]
        build.reported[name] = build.row(slot) if name in limits else row
        build.limiters += [Limiter(name, slot, row, *limits[name])] if name in limits else []
    build.changes = {slot: substituted(row) for slot, row in build.changes.items()}
    return build
