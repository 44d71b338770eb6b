"""`RealDiagram`: a diagram that names its plant, with all that is known of each block of it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, reduce
from operator import mul
from typing import Any

import numpy as np

from ..._support import Finding, check, listed, prefixed
from ...analysis import LogResponse, response_at
from ...identification import Fit, MatrixFit, matrix_for_tuning, plausible_matrices
from ...loops import Loop, law_of, plant_signals, sample_time_of, shape_of
from ...systems import DelaySystem, Ratio, exact, is_matrix, matrix, with_hold, without_hold
from ..measured._plant import MeasuredPlant
from ..robust._specification import Conditions
from ..variation._named_plant import Plants, around, loop_inputs, plants_of
from ..variation._plant_parts import elements
from ._real_loop import RealLoop, as_plant_or_fit, is_list_of_plants

# Two systems are the same if their responses agree this closely, at so many frequencies.
_SAME, _COMPARED = 1e-9, 7


def _is_same(source: Any, system: Any) -> bool:
    source = source.fit if isinstance(source, MeasuredPlant) else source
    first = source.plant if isinstance(source, Fit | MatrixFit) else source
    if first is system or is_matrix(first) or is_matrix(system):
        return first is system
    with suppress(ValueError):  # a discrete block has no such response
        pair = exact(first), exact(system)
        omega = np.geomspace(*LogResponse(pair[1]).frequency_range(), _COMPARED)
        one, other = (response_at(each, omega) for each in pair)
        return np.allclose(one, other, rtol=_SAME, atol=0)
    return False


def _block_for(source: Any, loop: Loop) -> str | None:
    """Return the block that a source stands for; None if it is all the blocks in series."""
    plants = plants_of(loop)
    driven = [name for name, inputs in loop_inputs(loop).items() if inputs] or list(plants)
    same = [name for name in reversed(plants) if _is_same(source, plants[name])]
    if same or len(driven) == 1:
        return next((name for name in same if name in driven), (same or driven)[0])
    with suppress(ValueError, TypeError):  # they may not fit in series
        if not isinstance(source, Fit) and _is_same(source, reduce(mul, map(plants.get, driven))):
            return None
    if law_of(loop) is not None:
        return "y"
    raise ValueError(
        f"the diagram's plant has the blocks {listed(driven, 6)}, and it is not clear which one is "
        f'meant; give a mapping, as in {{"{driven[-1]}": fit}}, or None for the plant as drawn'
    )


def _checked_block(name: str, source: Any, loop: Loop) -> Any:
    source, shape = as_plant_or_fit(source), shape_of(plants_of(loop)[name])
    given = shape_of(source.plant if isinstance(source, MatrixFit) else source)
    if given != shape:
        raise ValueError(
            f"the block {name!r} has {shape[0]} output(s) and {shape[1]} input(s), but the plant "
            f"that was given for it has {given[0]} and {given[1]}; give one of the same shape"
        )
    return source


def _is_blocks(source: Any) -> bool:
    """Return whether it maps blocks to plants, and not the names of a log's columns to values."""
    return isinstance(source, Mapping) and any(
        np.isscalar(each) or isinstance(each, MatrixFit) or is_list_of_plants([each])
        for each in source.values()
    )


def cases_of(source: Any, loop: Loop, known: tuple[Plants, ...] = ()) -> list[Plants]:
    """Return for each plant that `source` lists the system or the fit of every block.

    `known` are the cases that a design was made for. Its own plant, or None, stands for them.
    """
    if not plant_signals(loop):
        raise ValueError(
            "this diagram has no named structure, and does not say which of its blocks are the "
            "plant; give interconnect the signals that they make, as plant=[...]. Choose from: "
            + ", ".join(loop.signals)
        )
    drawn, block = plants_of(loop), None
    own = known or (drawn,)
    is_list = isinstance(source, list | tuple) and any(map(_is_blocks, source))
    cases: list[Plants] = []
    for each in source if is_list or is_list_of_plants(source) else [source]:
        if _is_blocks(each):
            names = [check.choice(name, "block of the plant", drawn) for name in each]
            cases.append({**own[0], **{k: _checked_block(k, each[k], loop) for k in names}})
            continue
        if each is not None:
            each = as_plant_or_fit(each)
            block = block or _block_for(each, loop)
        is_fit = isinstance(each, Fit | MatrixFit | MeasuredPlant)
        if each is None or block is None or (not is_fit and _is_same(each, drawn[block])):
            cases += own
        else:
            cases.append({**own[0], block: _checked_block(block, each, loop)})
    return cases


def _each_element(system: Any, change: Any) -> Any:
    if not is_matrix(system):
        return change(system)
    rows = elements(system)
    return matrix([[change(DelaySystem(each)) if each.gain else 0 for each in row] for row in rows])


class RealDiagram:
    """The same as a `RealLoop`, for a plant of several blocks or signals.

    `loop` is what the continuous figures are for. The blocks that the controller drives have its
    delay, and if any block is a fit, the hold. `plants` are the same blocks as a sampled controller
    meets them, and `plausible` has for each fit the models that its test cannot rule out.
    """

    def __init__(self, drawn: Loop, sources: Plants, conditions: Conditions) -> None:
        self.sources = sources
        steps = [each.log.sample_time for each in sources.values() if isinstance(each, Fit)]
        steps += [x.logs[0][0].sample_time for x in sources.values() if isinstance(x, MatrixFit)]
        self.has_fit = bool(steps)
        own_step = None if sample_time_of(drawn) is True else sample_time_of(drawn)
        self.sample_time = conditions.sample_time or own_step or min(steps, default=None)
        self.conditions = replace(conditions, sample_time=self.sample_time)
        own = set(plant_signals(drawn))
        self.inputs = {name: read - own for name, read in loop_inputs(drawn).items()}
        self.fits: dict[str, RealLoop] = {}
        self.plausible: dict[str, list[Any]] = {}
        self.allowances: list[Finding] = []
        self.doubts: list[Finding] = []
        self.plants = {name: self._likeliest(name, each) for name, each in sources.items()}
        held, before = self.held(self.plants), plants_of(drawn)
        self.loop = around(drawn, {k: each for k, each in held.items() if each is not before[k]})

    def _likeliest(self, name: str, source: Any) -> Any:
        late = self.conditions.controller_delay if self.inputs[name] else 0.0
        subject = f"fit of {name}" if len(self.sources) > 1 else "fit"
        if isinstance(source, MeasuredPlant):
            text = (
                f"this diagram's margins are those of the model fitted to the sweep of {name}; "
                "only one loop of a named structure is checked on the data. For another, pass its "
                "loop gain with the data in it to margins"
            )
            self.doubts += [*source.doubts, Finding(text, "not-checked")]
            source = source.model_for(self.sample_time)
        if isinstance(source, Fit | MatrixFit):
            self.doubts += [prefixed(subject, each) for each in source.warnings]
        if isinstance(source, MatrixFit):
            self.allowances.append(matrix_for_tuning(source, self.sample_time)[1])
            first, *self.plausible[name] = (
                matrix([[DelaySystem(Ratio(1.0, late) * m.ratio()) for m in row] for row in rows])
                for rows in plausible_matrices(source)
            )
            return first
        if isinstance(source, Fit):
            # A fit takes its input as held. One that moves between the rows came half a row sooner.
            late = late if self.inputs[name] else source.log.sample_time / 2
            real = self.fits[name] = RealLoop(
                source, replace(self.conditions, controller_delay=late)
            )
            self.plausible[name] = real.plausible
            if real.objection and all(each.code != "no-gains" for each in source.warnings):
                self.doubts.append(Finding(real.objection, "no-gains", "unsafe"))
            if self.inputs[name]:
                self.allowances += real.allowances
            else:
                text = f"half a row was added to the delay of {name}, whose input is not held"
                self.allowances.append(Finding(text, "hold", "note"))
            return without_hold(real.plant)
        if late:
            text = (
                f"the delay of {name} was raised by {late:.4g}, to allow for the controller's own"
            )
            self.allowances.append(Finding(text, "hold", "note"))
            return _each_element(source, lambda each: each * DelaySystem(Ratio(1.0, late)))
        return source

    def held(self, plants: Plants, always: bool = False) -> dict[str, Any]:
        """Return these blocks as a continuous method sees them, where a fit brings the hold."""
        hold = (self.sample_time or 0.0) / 2 * (self.has_fit or always)
        return {
            name: _each_element(each, lambda element: with_hold(element, hold))
            if hold and self.inputs[name]
            else each
            for name, each in plants.items()
        }

    @cached_property
    def sampled(self) -> Loop:
        """The loop around `plants`."""
        return around(self.loop, self.plants) if self.has_fit else self.loop
