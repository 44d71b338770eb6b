"""What the arguments of `tune` and `optimize` mean for a matrix."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from .._support import check
from ._arguments import CONTROLLERS, check_ms
from .multiloop import MultiloopDesign, blt, optimal_loops

SCALES = ("input_scales", "output_scales")
FOR_A_MATRIX = (
    'use tune(G, "blt") or optimize(G) for all its loops together, or recommend for the fit of a '
    "test; or design for one element, such as G[0, 0], and check the whole with loop_margins"
)


def is_blt(rule: object) -> bool:
    return isinstance(rule, str) and rule.strip().lower() == "blt"


def tune_several(
    plant: Any,
    rule: object,
    controller: str | None,
    refused: Mapping[str, Any],
    options: Mapping[str, Any],
) -> MultiloopDesign:
    """Return the BLT design. `refused` are the arguments that it has no use for."""
    if not is_blt(rule):
        raise ValueError(f"{rule!s} is no rule for several inputs or outputs; {FOR_A_MATRIX}")
    for name in options:
        check.choice(name, "blt option", SCALES)
    if controller is not None and check.keyword(controller, "controller", CONTROLLERS) != "pi":
        raise ValueError(f"blt has no {controller!r} controller; use pi, or optimize")
    for name, value in refused.items():
        if value is not None:
            raise ValueError(f"blt gives PIs with a detuning of its own; for {name}, use optimize")
    return blt(plant, **options)


def optimize_several(
    plants: Sequence[Any],
    controller: str,
    *,
    objective: str,
    response: str,
    ms: float | None,
    filter_ratio: float | None,
    refused: Mapping[str, Any],
    **passed_on: Any,
) -> MultiloopDesign:
    """Return the optimum, for checked keywords. `refused` are the limits of a single loop."""
    if len(plants) > 1:
        raise ValueError(
            "optimize takes one matrix, and not a list of them; design for one, and check the "
            "others with loop_margins(pid_loop(G, design.controllers))"
        )
    if controller not in ("pi", "pid"):
        raise ValueError(f'for a matrix, controller is "pi" or "pid", not {controller!r}')
    if (objective, response) != ("iae", "load"):
        raise ValueError(
            "for a matrix, optimize minimises the load IAE; leave out objective and response"
        )
    for name, value in refused.items():
        if value is not None:
            raise ValueError(
                f"{name} is a limit for a single loop; for a matrix, lower ms until the design's "
                "margins and responses suit"
            )
    if ms is None or ms == math.inf:
        raise ValueError("for a matrix, ms is the one limit on robustness; give one, such as 2")
    ratio = 0.0 if filter_ratio is None else check.non_negative(filter_ratio, "filter_ratio")
    if controller == "pid" and not ratio:
        raise ValueError("for a matrix, the derivative needs a filter; give a filter_ratio above 0")
    return optimal_loops(
        plants[0], check_ms(ms), ratio if controller == "pid" else None, **passed_on
    )
