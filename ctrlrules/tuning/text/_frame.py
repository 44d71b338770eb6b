"""Designs as a pandas table."""

import math
from collections.abc import Sequence
from typing import Any

from ..._support import data_frame
from .._design import CONTROLLER_FIELDS, Design
from ._structure_text import has_pid

_OF_MARGINS = ("stable", "gain_margin", "phase_margin", "delay_margin", "ms")
_OF_STEP = ("overshoot", "settling_time")
_COLUMNS = [
    *("rule", "structure", *CONTROLLER_FIELDS, *_OF_MARGINS, *_OF_STEP),
    *("setpoint_iae", "load_iae", "compensator", "warnings"),
]


def _row(design: Design) -> list[object]:
    return [
        design.rule,
        design.structure,
        *(
            getattr(design.controller, name) if has_pid(design) else math.nan
            for name in CONTROLLER_FIELDS
        ),
        *(getattr(design.margins, name) for name in _OF_MARGINS),
        *(getattr(design.step_info, name) for name in _OF_STEP),
        design.setpoint_iae,
        design.load_iae,
        "" if design.compensator is None else str(design.compensator),
        "\n".join(design.warnings),
    ]


def designs_frame(designs: Sequence[Design]) -> Any:
    """One row for each, under its rule's name."""
    return data_frame([_row(design) for design in designs], "rule", _COLUMNS)
