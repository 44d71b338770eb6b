"""The JSON of WPILib's SysId: up to four tests of a motor, each from rest with its own clock.

The layouts are those of docs/data-collection.md and JSONConverter.cpp in wpilibsuite/sysid.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._column import Table
from .._limits import MIN_ROWS
from .._reading import Doubt, Reading, invalid
from ._memory import memory_table

# A fast test is a step, and shows the delay and the lag. A slow one is a ramp.
_TESTS = ("fast-forward", "fast-backward", "slow-forward", "slow-backward")
_SIDES = [
    f"{side} {what}" for what in ("voltage", "position", "velocity") for side in ("left", "right")
]
# The names of a row by its width: a mechanism, a drivetrain, and the older frc-characterization.
_NAMES = {
    4: ["time", "voltage", "position", "velocity"],
    9: ["time", *_SIDES, "angle", "angular rate"],
    10: ["time", "battery", "throttle", *_SIDES, "angle"],
}
_WITH_GRAVITY = ("Arm", "Elevator")


def _is_test(rows: Any) -> bool:
    if not (isinstance(rows, list) and len(rows) >= MIN_ROWS and isinstance(rows[0], list)):
        return False
    width = len(rows[0])
    return width in _NAMES and all(isinstance(row, list) and len(row) == width for row in rows)


def is_sysid(document: Any) -> bool:
    return isinstance(document, dict) and any(_is_test(document.get(name)) for name in _TESTS)


def _meaning(name: str, is_turning: bool) -> str:
    """The voltage is the input, and the speed that the test is about is the output."""
    if name == "angular rate":
        return "PV" if is_turning else ""
    if name.endswith("velocity") and not is_turning:
        return name.replace("velocity", "PV")
    return name.replace("voltage", "OP") if name.endswith("voltage") else ""


def _notes(document: dict[str, Any], test: str, others: list[str]) -> list[str]:
    notes = [f"read SysId's test {test!r}, which starts from 0 V"]
    if others:
        notes.append(f"its other tests are sheets too: {', '.join(map(repr, others))}")
    if isinstance(scale := document.get("unitsPerRotation"), float) and scale != 1:
        unit = document.get("units", "units")
        notes.append(Doubt(f"positions stay in rotations, as written; one is {scale:g} {unit}"))
    if document.get("test") in _WITH_GRAVITY:
        notes.append(Doubt("gravity takes a part of the voltage; compare the two directions"))
    return notes


def sysid_table(document: dict[str, Any], reading: Reading) -> Table:
    """The table of one test, which `reading.sheet` may name."""
    tests = [name for name in _TESTS if _is_test(document.get(name))]
    test = reading.sheet or tests[0]
    if test not in tests:
        titles = ", ".join(map(repr, tests))
        raise invalid(
            "it has no test {test}; give {sheet}, one of {titles}", test=repr(test), titles=titles
        )
    reading.notes += _notes(document, test, [name for name in tests if name != test])
    rows = document[test]
    names = _NAMES[len(rows[0])]
    # Of two first rows with one time, the earlier is from before the step.
    at_rest = [
        0.0 if name.endswith("voltage") else v for name, v in zip(names, rows[0], strict=True)
    ]
    values = np.array(rows if at_rest == rows[0] else [at_rest, *rows], dtype=object)
    table = memory_table(dict(zip(names, values.T, strict=True)), None)
    is_turning = "Angular" in str(document.get("test")) and "angular rate" in names
    time, *signals = table.columns
    signals = [replace(each, meaning=_meaning(each.name, is_turning)) for each in signals]
    return table._replace(columns=[replace(time, unit="s"), *signals])
