"""The arguments of a sampled loop, for one loop or for several."""

import math
from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .._support import check
from ..loops import PID, Law, Loop, law_of, made_by, read_by, sides_of
from ..systems import DelayMatrix, Network, as_matrix, exact, is_matrix, matrix, network_of
from ._clock import Clock
from ._held_network import TooManyPathsError, held_outputs
from ._held_plant import HeldOutput, HeldPlant, SamplingError, without_holds

# Rounding excites the surplus copy of an unstable pole. It may grow by this much, to about 1e-9.
_MOST_HIDDEN_GROWTH = 1e7


@runtime_checkable
class Designed(Protocol):
    """A `Design`, or another result with a loop."""

    @property
    def loop(self) -> Loop: ...


@runtime_checkable
class Decentralised(Protocol):
    """A `MultiloopDesign`, or another result with one controller for each loop."""

    @property
    def controllers(self) -> Sequence[PID]: ...


ControllerLike = PID | Loop | Designed
Controllers = ControllerLike | Sequence[ControllerLike] | Decentralised


def loop_in(source: object, name: str = "the controller") -> Loop:
    loop = source.loop if isinstance(source, Designed) else source
    if not isinstance(loop, Loop):
        raise TypeError(
            f"{name} must be a ctrlrules.PID, a design, or a loop such as smith_loop gives, "
            f"not {type(source).__name__}"
        )
    return loop


def reads_r_and_y(loop: Loop) -> bool:
    """Whether this is a named structure with no second measurement."""
    blocks = sides_of(loop).controller if law_of(loop) else None
    return blocks is not None and {*read_by(blocks)} - {*made_by(blocks), "n"} == {"r", "y"}


def pid_or_law(source: object, name: str = "the controller") -> PID | Law:
    """Return what is to be sampled: the PID if that is the whole controller, and else the law."""
    if isinstance(source, PID):
        return source
    law = law_of(loop_in(source, name))
    if law is None:
        raise SamplingError(
            "only the controller of a named structure can be taken to another plant; a diagram has "
            "its own, so use loop.sampled_margins, or simulate(loop, ..., sample_time=...)"
        )
    return plain_pid(law) or law.with_hold(0)


def plain_pid(law: Law) -> PID | None:
    """Return the PID, if that is the whole controller."""
    return law.sole_controller if isinstance(law.sole_controller, PID) else None


def has_several_loops(plant: object, pid: object) -> bool:
    """Return whether the signals are numbered, as they are for a list of one too."""
    return (
        is_matrix(plant) or isinstance(plant, list) or isinstance(pid, list | tuple | Decentralised)
    )


def square_plant(plant: Any) -> DelayMatrix:
    """Return the plant without its holds, once it is square."""
    system = matrix(plant) if isinstance(plant, list) else as_matrix(plant, "the plant")
    system = without_holds(system)
    network = network_of(system, "the plant").trimmed()
    outputs, inputs = network.shape
    if outputs != inputs:
        raise ValueError(
            f"the plant has {outputs} output(s) and {inputs} input(s), but each loop needs one of "
            "each; pick a square part, such as plant[:2, :2]"
        )
    return system


def outputs_of(plant: Any, is_numbered: bool, clock: Clock) -> list[HeldOutput]:
    if not is_numbered:
        held = HeldPlant.of(plant)
        rate = max((root.real for root in exact(plant).den.removable), default=0)
        if rate * clock.end > math.log(_MOST_HIDDEN_GROWTH):
            raise SamplingError(
                "the plant has finite memory, and in a sampled loop rounding would excite the pole "
                f"that its delays cancel; end the run before time "
                f"{math.log(_MOST_HIDDEN_GROWTH) / rate:.3g}, or use simulate"
            )
        return [HeldOutput.of(held, clock.step)]
    return outputs_over(network_of(square_plant(plant), "the plant").trimmed(), clock)


def outputs_over(network: Network, clock: Clock) -> list[HeldOutput]:
    """Return the outputs of a plant, if rounding lets it run for this long."""
    rate = network.surplus_roots.real.max(initial=0)
    if rate * clock.end > math.log(_MOST_HIDDEN_GROWTH):
        raise SamplingError(
            f"the plant's elements repeat one unstable pole, with the real part {rate:.3g}, and "
            "rounding would make the copies drift apart. Give the plant as a state space, with ss; "
            f"or end the run before time {math.log(_MOST_HIDDEN_GROWTH) / rate:.3g}"
        )
    return outputs_at(network, clock.step)


def outputs_at(network: Network, step: float) -> list[HeldOutput]:
    if network.has_delay_in_loop:
        raise SamplingError(
            "a sampled loop needs a plant with no delay inside a loop of its own, such as a "
            "recycle or a delayed state; use simulate or loop_margins, which are continuous"
        )
    try:
        return held_outputs(network, step)
    except TooManyPathsError:
        raise SamplingError(
            "the plant has too many paths with different delays to be sampled exactly; reduce its "
            "elements first, or use simulate, which is continuous"
        ) from None


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def for_each_loop(value: Any, name: str, count: int) -> list[Any]:
    """Return a value for each loop, from one for all or from a list."""
    if not _is_list(value):
        return [value] * count
    if len(value) != count:
        raise ValueError(
            f"the plant has {count} loop(s), but {name} is a list of {len(value)}; give one for "
            "each loop, or a single one for all"
        )
    return list(value)


def controllers_of(pid: Controllers, count: int) -> list[ControllerLike]:
    return for_each_loop(pid.controllers if isinstance(pid, Decentralised) else pid, "pid", count)


def limits_of(limits: Any, count: int) -> list[Any]:
    """Return each loop's limits. With two loops [5, 10] is ambiguous, so a pair is a tuple."""
    is_shared = not _is_list(limits) or not any(map(_is_list, limits))
    if is_shared and _is_list(limits) and all(each is None for each in limits):
        is_shared = len(limits) != count
    pairs = [limits] * count if is_shared else for_each_loop(limits, "limits", count)
    if count == 2:
        is_plain = all(pair is None or isinstance(pair, tuple) for pair in pairs)
        if not is_plain or (is_shared and check.limits(limits)[0] > 0):
            raise ValueError(
                f"with two loops, limits={limits!r} can be read in two ways; give a tuple for "
                "each loop, as in limits=[(low1, high1), (low2, high2)]"
            )
    return pairs
