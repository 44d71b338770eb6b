"""What stands against a multiloop design: before it is made, and once it is."""

from collections.abc import Iterator, Sequence

from ..._support import NO_ANSWER, Finding, Refusal
from ...analysis import LoopMargins, is_stable
from ...loops import PID
from ...structures import pid_loop
from ...systems import DelaySystem, matrix
from .._base_design import FRAGILE_MS, fragile_ms_text
from ._interaction import diagonal_index
from ._pairing import best_inputs
from ._plant import Plant, element_name

# With less than this disk margin, errors of about a fifth in all gains at once can destabilise.
_FRAGILE_DISK = 0.2


def require_tunable(plant: Plant, method: str, most_loops: int) -> None:
    """Refuse a plant that one controller with integral action in each loop cannot hold."""
    if plant.size == 1:
        raise Refusal(
            f"{method} is for several loops; for one, use a rule such as simc",
            code="not-applicable",
        )
    if plant.size > most_loops:
        raise Refusal(
            f"{method} is limited to {most_loops} loops, and the plant has {plant.size}; split it "
            "into groups of loops that hardly interact, and check the whole with loop_margins",
            code="too-large",
        )
    for i, row in enumerate(plant.elements):
        for j, element in enumerate(row):
            element.require_proper(element_name(i, j))
    index = diagonal_index(plant)
    if index < 0 and plant.is_stable_but_for_integrators:
        inputs = best_inputs(plant.steady)
        order = f", which is G[:, {inputs}]" if inputs else ""
        raise Refusal(
            f"the Niederlinski index of this pairing is {index:.4g}, and with a negative one, "
            "integral action in every loop is unstable however each is tuned. Reorder the inputs: "
            f"use pairing(G).plant{order}",
            code="bad-pairing",
        )


def _is_stable_with(plant: Plant, controllers: Sequence[PID], closed: list[int]) -> bool:
    """Return whether the `closed` loops are stable. An open loop's integrator may drift."""
    if not plant.is_stable_but_for_integrators:
        kept = [pid if loop in closed else PID(0) for loop, pid in enumerate(controllers)]
        return is_stable(pid_loop(plant.system, kept))
    part = matrix([[DelaySystem(plant.elements[i][j]) for j in closed] for i in closed])
    return is_stable(pid_loop(part, [controllers[loop] for loop in closed]))


def of_integrity(plant: Plant, controllers: Sequence[PID]) -> Iterator[Finding]:
    """Yield the findings with each loop in manual in turn, and with each closed alone."""
    loops = range(plant.size)
    cases = {f"loop {k + 1} in manual": [i for i in loops if i != k] for k in loops}
    if plant.size > 2 and plant.is_stable_but_for_integrators:
        cases |= {f"only loop {k + 1} closed": [k] for k in loops}
    failing = []
    for case, closed in cases.items():
        try:
            if not _is_stable_with(plant, controllers, closed):
                failing.append(case)
        except NO_ANSWER as error:
            yield Finding(
                f"it is not known whether the design is stable with {case}: {error}", "no-integrity"
            )
    if failing:
        yield Finding(
            f"no integrity: the design is UNSTABLE with {', or with '.join(failing)}. An input at "
            "its limit opens its loop too. Interlock the loops, detune them, or see pairing",
            "no-integrity",
        )


def of_robustness(margins: LoopMargins) -> Iterator[Finding]:
    for index, each in enumerate(margins.loops):
        if each.ms > FRAGILE_MS:
            text = f"Ms = {fragile_ms_text(each.ms)} in loop {index + 1} is above {FRAGILE_MS:g}"
            yield Finding(f"fragile: {text}", "fragile")
    if margins.disk.disk_margin < _FRAGILE_DISK:
        yield Finding(
            f"fragile: the disk margin is {margins.disk.disk_margin:.3g}, so small errors in "
            "several gains at once can destabilise the loops",
            "fragile",
        )
    elif margins.ms > FRAGILE_MS >= max(each.ms for each in margins.loops):
        yield Finding(
            f"the peak singular value of S is {margins.ms:.3g}, although no loop's own Ms is above "
            f"{FRAGILE_MS:g}: the loops disturb each other, or the outputs' units differ. If they "
            "do, give output_scales",
            "interaction",
        )
