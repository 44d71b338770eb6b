"""Exact dead time for python-control: margins, responses and PID tuning.

Names are imported on first use, so that the command line starts without python-control.
Type checkers read them from `__init__.pyi`, and a test keeps the two lists equal.
"""

import sys as _sys
from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from . import _moved

__version__ = "0.1.0"

_DOORS = {
    "systems": [
        "DelayMatrix",
        "DelaySystem",
        "PadeWarning",
        "ParseError",
        "delay",
        "delay_ss",
        "exp",
        "feedback",
        "fopdt",
        "ifopdt",
        "ipdt",
        "matrix",
        "minreal",
        "parse",
        "recover_delay",
        "s",
        "sopdt",
        "ss",
        "tf",
    ],
    "loops": ["Loop", "PID", "dob_loop", "interconnect", "ipd_loop", "pid_loop", "smith_loop"],
    "analysis": [
        "DiskMargins",
        "LoopMargins",
        "Margins",
        "PadeCheck",
        "Peak",
        "Poles",
        "RootLocus",
        "StabilizingRegion",
        "StableDelays",
        "Ultimate",
        "bandwidth",
        "disk_margins",
        "frequency_response",
        "is_stable",
        "loop_margins",
        "margins",
        "pade_check",
        "peak_gain",
        "poles",
        "root_locus",
        "stability_bound",
        "stabilizing_region",
        "stable_delays",
        "ultimate",
        "why_not_stable",
    ],
    "simulation": [
        "Indices",
        "Simulation",
        "StepInfo",
        "forced_response",
        "impulse_response",
        "indices",
        "initial_response",
        "simulate",
        "step_info",
        "step_response",
    ],
    "sampled": [
        "DiscreteController",
        "DiscretePID",
        "SampledLoopMargins",
        "SampledMargins",
        "c2d",
        "sampled_margins",
        "simulate_sampled",
    ],
    "logs": ["Log", "example_log", "read_log"],
    "identification": ["Fit", "MatrixFit", "RelayTest", "fit", "reduce", "relay_test"],
    "multiloop": ["MultiloopDesign", "Pairing", "decoupler", "niederlinski", "pairing", "rga"],
    "tuning": [
        "Comparison",
        "Design",
        "LoopDesign",
        "Rule",
        "TradeOff",
        "WorstCase",
        "compare",
        "imc_loop",
        "optimize",
        "optimize_loop",
        "recommend",
        "rules",
        "tradeoff",
        "tune",
        "worst_case",
    ],
    "export": ["Export", "export", "from_settings"],
    "plots": [
        "bode_plot",
        "gangof4_plot",
        "nichols_plot",
        "nyquist_plot",
        "pole_plot",
        "response_plot",
        "singular_values_plot",
    ],
}
_HOME = {name: door for door, names in _DOORS.items() for name in names}
_NAME_AT_DOOR = {"rules": "list_rules"}

__all__ = sorted(_HOME)

_moved.register()


class _Package(_ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        # Importing the subpackage `export` would hide the function of that name.
        if not (name in _HOME and isinstance(value, _ModuleType)):
            super().__setattr__(name, value)


_sys.modules[__name__].__class__ = _Package


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> object:
    if name not in _HOME:
        raise AttributeError(f"module 'ctrlrules' has no attribute {name!r}")
    # From deep among our own imports, SciPy can take a third longer to load in CPython 3.11.
    _import_module("control")
    door = _import_module(f".{_HOME[name]}", __name__)
    value = globals()[name] = getattr(door, _NAME_AT_DOOR.get(name, name))
    return value
