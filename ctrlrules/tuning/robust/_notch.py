"""The notches that `recommend` tries for a resonant fit, and what it says of the one it takes.

The zeros lie on the fitted mode. The damping of the poles sets the width: a wider notch forgives
more drift of the mode, and adds more phase lag below it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from ..._support import Finding
from ...identification import Model, loads_of
from ...loops import PID
from ...systems import DelaySystem, notch
from .._process import Process
from ._specification import DesignSpec

# The dampings of the poles. Each is tried if it is this many times that of the mode.
_WIDTHS, _LEAST_DEPTH = (0.15, 0.4, 1.0), 2.0
# A test pins a mode down to under 1 %, but load and temperature move it. So the notch must also
# suit a mode that is off by this share. On the resonant benchmark, that costs 2 % in the median.
DRIFT = 0.1
# A notch needs at least four samples in the period of its mode.
_MOST_ANGLE = math.pi / 2


class Notch(NamedTuple):
    """The arguments of `notch`."""

    frequency: float
    damping_zero: float
    damping_pole: float

    @property
    def system(self) -> DelaySystem:
        return notch(*self)

    @property
    def parameters(self) -> dict[str, float]:
        return {f"notch_{name}": value for name, value in self._asdict().items()}

    def finding(self, pid: PID, gain: float, ms_without: float) -> Finding:
        """Return what the user must know of the gains that go with it.

        `gain` is the factor by which they lower the load IAE, and `ms_without` their worst Ms
        alone.
        """
        fate, numbers = "the loop can be UNSTABLE", ", ".join(f"{each:g}" for each in self)
        if ms_without < math.inf:
            fate = f"Ms is up to {ms_without:.3g}"
        return Finding(
            f"a notch makes the load IAE {gain:.2g} times smaller. The design's loop and its code "
            f"therefore run {pid!r} in series with notch({numbers}). "
            f"Without the notch, {fate} under those gains; for a PID alone, use the slower ones, "
            "which are safe by themselves",
            "needs-notch",
            "note",
        )


def notches_for(process: Process) -> list[Notch]:
    """Return the notches to try, whose numbers are short enough to be printed in full.

    There are none if the user has named a controller, or if a feedforward is designed too.
    """
    fit, step = process.fit, process.spec.sample_time
    if not (fit and step and fit.kind == "resonant") or process.conditions.controller:
        return []
    frequency, damping = fit.parameters["frequency"], fit.parameters["damping"]
    if frequency * step > _MOST_ANGLE or loads_of(fit):
        return []
    mode = float(f"{frequency:.4g}"), float(f"{damping:.2g}")
    return [Notch(*mode, width) for width in _WIDTHS if width >= _LEAST_DEPTH * damping]


def with_drift(spec: DesignSpec) -> DesignSpec:
    """Return the specification with two more remote models, in which the mode has drifted."""
    model = Model.of(spec.plants[0])
    assert model is not None  # a fitted model has one delay
    drifted = (
        replace(model, lags=tuple(lag / factor if lag.imag else lag for lag in model.lags)).ratio()
        for factor in (1 - DRIFT, 1 + DRIFT)
    )
    return replace(spec, output_error_models=(*spec.output_error_models, *drifted))
