"""The equations of a controller as its diagram draws it.

Each signal first gets a slot of its own. Once all the blocks are sampled, the signals are put in
the order in which they can be worked out, and all but the limited ones are substituted.
"""

import graphlib
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence, Set
from functools import cache, partial
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ..._support import Array, Refusal, listed
from ...loops import PID, Connection, is_discrete, made_by
from ...systems import Ratio, S, elements_of, exact, network_of
from .._discrete import matched
from .._held_network import opened_at_delays
from .._held_plant import without_holds
from ._blocks import Parts, Sampler, shared_pole, split_at_delayed_feedback, with_cuts
from ._builder import Builder
from ._linear import Linear
from ._program import Limiter
from ._slow_modes import crossovers, separate_slow_modes

# A longer numerator is a delay, or a filter with finite memory.
_FEW_ZEROS = 30

Weights = dict[str, float]


class Element(NamedTuple):
    """One transfer function of a block, from the sum in one `column` to one signal."""

    target: str
    ratio: Ratio
    weights: Weights
    column: int = 0
    pid: PID | None = None  # if it is one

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
            pid = each if isinstance(each, PID) else None
            found += [] if ratio.is_zero else [Element(target, ratio, weights, column, pid)]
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


def _upstream(
    sources: Mapping[str, set[str]], names: Set[str], ends: Sequence[str] = ()
) -> set[str]:
    """Return these signals, and those that they are made from, back to the `ends`."""
    reached, front = set[str](), set(names)
    while front:
        reached |= front
        front = {each for name in front - {*ends} for each in sources.get(name, ())} - reached
    return reached


def _zeros(system: Any, step: float) -> Array:
    """Return the zeros of a discrete system or of a square state space, per sample."""
    if system.ninputs != system.noutputs:
        return np.zeros(0)
    if not is_discrete(system):
        return step * opened_at_delays(network_of(system))[0].zeros()
    if isinstance(system, ct.StateSpace):
        return system.zeros() - 1
    num = system.num_array[0, 0]
    return np.roots(num) - 1 if system.issiso() and num.size < _FEW_ZEROS else np.zeros(0)


def _numerator_roots(ratio: Ratio) -> Array:
    roots = (np.append(e.term_roots[0], [0] * (e == S)) for e in ratio.num.elements())
    return np.concatenate([[], *roots])


class _Drawing:
    def __init__(
        self,
        build: Builder,
        signals: Sequence[str],
        limited: Mapping[str, object],
        crossovers: Callable[[], Mapping[str, float]],
    ) -> None:
        self.build, self._crossovers = build, crossovers
        self.sources: dict[str, set[str]] = defaultdict(set)  # the signals that each one reads
        self.slots = {name: place for place, name in enumerate(build.inputs)}
        self.slots |= {s: build.limiter(s) if s in limited else build.slots(s)[0] for s in signals}
        self.made = dict.fromkeys(signals, build.zero)
        self.instant: dict[str, set[str]] = defaultdict(set)  # the signals that each one waits for

    def sum_of(self, weights: Weights) -> Array:
        return np.array([*weights.values()]) @ self.build.rows([self.slots[k] for k in weights])

    def reads_held_signals(self, sums: Sequence[Weights]) -> bool:
        return all(name in self.build.outputs for weights in sums for name in weights)

    def is_on_a_loop(self, targets: Sequence[str], sums: Sequence[Weights]) -> bool:
        read = {name for weights in sums for name in weights}
        return not _upstream(self.instant, read).isdisjoint(targets)

    def crossover(self, targets: Sequence[str], sums: Sequence[Weights]) -> float:
        """Return the crossover of the fastest loop through a block; 0 in a model."""
        build, read = self.build, {name for weights in sums for name in weights}
        before = _upstream(self.sources, read, build.outputs) - {*build.outputs}
        if not before.isdisjoint(targets) or not before:
            return 0.0
        return max((own for name, own in self._crossovers().items() if name in before), default=0.0)

    def add_elements(self, group: list[Element]) -> None:
        """Add one block. A row or a column shares its integrators, so that none is repeated."""
        build, found = self.build, []
        for each in group:
            sums = [each.weights]
            is_model = self.reads_held_signals(sums) or self.is_on_a_loop([each.target], sums)
            is_model = is_model and each.is_late
            sampler, signal = Sampler(build, each.target, is_model), self.sum_of(each.weights)
            parts = Parts.of(
                each.ratio if is_model or each.pid else matched(each.ratio, build.step)
            )
            begin, output = len(build.names), sampler.without_integrators(parts, signal)
            self.made[each.target] = self.made[each.target] + output
            is_coupled = sum(other.column == each.column for other in group) > 1
            if group[1:] and not (is_coupled and parts.gains.size):  # that would be a decoupler
                self.separate_element(begin, each)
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
            pid = first.pid if len(own) == 1 else None
            order = max(parts.gains.size for _, parts, *_ in own)
            if by_column:
                for power in range(order):
                    signal = sampler.integral(signal, pid)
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
                total = sampler.integral(total, pid)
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

    def separate_element(self, first: int, element: Element) -> None:
        if not element.ratio.has_inner_delay:
            zeros = self.build.step * _numerator_roots(element.ratio)
            self.separate(first, [element.target], [element.weights], zeros, True)

    def separate(
        self,
        first: int,
        targets: Sequence[str],
        sums: Sequence[Weights],
        zeros: Array,
        is_formula: bool,
    ) -> None:
        """Separate the slow modes of the block whose states begin at this slot."""
        build = self.build
        if states := sorted({k for k in build.changes if k >= first} - build.memories):
            outputs = np.array([self.made[name] for name in targets])
            crossover = partial(self.crossover, targets, sums)
            outputs = separate_slow_modes(build, states, outputs, zeros, is_formula, crossover)
            self.made.update(zip(targets, outputs, strict=True))

    def add_biases(self, elements: list[Element], loop_inputs: Sequence[str]) -> None:
        """Give room for a bias to each signal that a loop makes and a second measurement meets."""
        build, sources = self.build, defaultdict[str, set[str]](set)
        for each in elements:
            sources[each.target] |= {*each.weights}
        measured = {*build.inputs} - {*loop_inputs}
        errors = [
            (self.slots[r], self.slots[y])
            for weights in (each.weights for each in elements)
            for r in weights.keys() & {*loop_inputs}
            for y in weights.keys() & measured
            if weights[r] == -weights[y]
        ]
        for each in elements:
            for name in sorted(each.weights.keys() & self.made.keys() - {*build.outputs}):
                own, others = (
                    _upstream(sources, names, build.outputs)
                    for names in ({name}, each.weights.keys() - {name})
                )
                is_outer = own & measured and own & {*loop_inputs}
                if is_outer and others & measured - own and name not in build.inner_set_points:
                    lasting, fading = build.slots(f"{name}: a bias", 2)
                    self.made[name] = self.made[name] + build.row(lasting) + build.row(fading)
                    build.inner_set_points[name] = lasting, fading, sorted({*errors})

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
    loop_inputs: Sequence[str],
    outputs: list[str],
    step: float,
    limits: Mapping[str, tuple[float, ...]],
    plant: Sequence[Connection] = (),
    whole: Sequence[Connection] = (),
) -> Builder:
    """Return the equations of these blocks, with no anti-windup yet.

    The `outputs` and the signals in `limits` get a limiter. `plant` has the discrete blocks of the
    plant, which run beside the controller. Slow poles are judged against the loops that the `whole`
    diagram closes, if that is given.
    """
    build, limits = Builder(step, inputs), dict.fromkeys(outputs, ()) | dict(limits)
    build.outputs, build.given = outputs, [k for k, e in enumerate(inputs) if e in loop_inputs]
    kinds = [(block, _elements(block)) for block in controller]
    groups = _without_delayed_feedback([each for _, each in kinds if each is not None])
    matrices = [block for block, each in kinds if each is None]
    elements = [each for group in groups for each in group]
    signals = list(dict.fromkeys([*made_by([*controller, *plant]), *(e.target for e in elements)]))
    measured = [name for name in made_by(whole) if name in inputs or name in made_by(plant)]

    @cache
    def of_loops() -> dict[str, float]:
        return (
            dict(zip(measured, crossovers(whole, measured, step), strict=True)) if measured else {}
        )

    drawing = _Drawing(build, signals, limits, of_loops)
    for each in elements:
        drawing.sources[each.target] |= {*each.weights}
        is_model = each.is_late and drawing.reads_held_signals([each.weights])
        if not is_model and each.ratio.delay < step:
            drawing.instant[each.target] |= {*each.weights}
    for targets, _, sums in matrices:
        for target in targets:
            drawing.instant[target].update(*sums)
            drawing.sources[target].update(*sums)
    for group in groups:
        first = len(build.names)
        drawing.add_elements(group)
        if len(group) == 1:
            drawing.separate_element(first, group[0])
    for block in matrices:
        first = len(build.names)
        drawing.add_matrices(block)
        if is_discrete(block.system) or not network_of(block.system).channels:
            drawing.separate(first, block.targets, block.sums, _zeros(block.system, step), False)
    drawing.add_biases(elements, loop_inputs)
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
    if build.leaky:
        build.leaky = _winding_up(build)
    return build


def _winding_up(build: Builder) -> set[int]:
    """Return the leaky states that an error drives, but for those of a branch, as in a decoupler.

    Where a set point and a measurement each have their own copy of a pole, one stands for both.
    """
    linear = Linear(build, build.outputs)
    given, measured = (build.leaky & linear.downstream(e) for e in (build.given, build.measured))
    copies = np.array([linear.changes[state, state] for state in given - measured])
    found = {
        state
        for state in measured
        if state in given or np.isclose(copies, linear.changes[state, state], 1e-6, 0).any()
    }
    reached = {
        state: {name for name in build.outputs if linear.is_moved(name, [state])}
        for state in (*found, *linear.integrators())
    }
    branches = (
        {k for k in found & linear.downstream([state]) if reached[k] < own}
        for state, own in reached.items()
    )
    return found.difference(*branches)
