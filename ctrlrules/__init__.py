"""Exact dead time for python-control: margins, responses and PID tuning.

Names are imported on first use, so that the command line starts without python-control.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_MODULES = {
    "systems._factories": ["delay", "fopdt", "ifopdt", "ipdt", "sopdt", "tf"],
    "systems._parser": ["ParseError", "parse"],
    "systems._system": ["DelaySystem", "feedback"],
    "loops._loop": ["Loop", "interconnect"],
    "loops._pid": ["PID"],
    "loops._structures": ["dob_loop", "ipd_loop", "pid_loop", "smith_loop"],
    "analysis._frequency": ["frequency_response"],
    "analysis._margins": ["Margins", "margins"],
    "analysis._stability": ["is_stable"],
    "simulation._metrics": ["Indices", "StepInfo", "indices", "step_info"],
    "simulation._responses": ["forced_response", "step_response"],
    "simulation._simulate": ["Simulation", "simulate"],
    "analysis._internal_model": ["imc_loop"],
    "analysis._ultimate": ["Ultimate", "stability_bound", "ultimate"],
    "identification._fit": ["Fit", "fit"],
    "identification._log": ["Log", "read_log"],
    "identification._relay": ["RelayTest", "relay_test"],
    "identification._reduce": ["reduce"],
    "tuning._design": ["Design"],
    "tuning._rule": ["Rule"],
    "tuning._optimize": ["optimize"],
    "tuning._tune": ["rules", "tune"],
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOME)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'ctrlrules' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f".{_HOME[name]}", __name__), name)
    return value
