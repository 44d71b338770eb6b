"""Exact dead time for python-control: margins, responses and PID tuning.

Names are imported on first use, so that the command line starts without python-control.
Type checkers read them from `__init__.pyi`, and a test keeps the two lists equal.
"""

from importlib import import_module as _import_module

__version__ = "0.1.0"

_MODULES = {
    "systems._factories": ["delay", "fopdt", "ifopdt", "ipdt", "sopdt", "tf"],
    "systems._parser": ["ParseError", "parse"],
    "systems._recover": ["recover_delay"],
    "systems._system": ["DelaySystem", "feedback"],
    "loops._loop": ["Loop", "interconnect"],
    "loops._pid": ["PID"],
    "loops._structures": ["dob_loop", "ipd_loop", "pid_loop", "smith_loop"],
    "analysis._frequency": ["frequency_response"],
    "tuning._internal_model": ["imc_loop"],
    "analysis._margins": ["Margins", "margins"],
    "analysis._disk": ["DiskMargins", "disk_margins"],
    "analysis._pade_check": ["PadeCheck", "pade_check"],
    "analysis._poles": ["Poles", "poles"],
    "analysis._region": ["StabilizingRegion", "stabilizing_region"],
    "analysis._stability": ["is_stable"],
    "analysis._ultimate": ["Ultimate", "stability_bound", "ultimate"],
    "sampled._discrete": ["DiscretePID"],
    "simulation._metrics": ["Indices", "StepInfo", "indices", "step_info"],
    "simulation._responses": ["forced_response", "step_response"],
    "sampled._simulate": ["simulate_sampled"],
    "sampled._margins": ["SampledMargins", "sampled_margins"],
    "simulation._simulate": ["Simulation", "simulate"],
    "identification._fit": ["Fit"],
    "identification._fitting": ["fit"],
    "logs": ["Log", "example_log", "read_log"],
    "identification._reduce": ["reduce"],
    "identification._relay": ["RelayTest", "relay_test"],
    "tuning._compare": ["Comparison", "compare"],
    "tuning._design": ["Design"],
    "tuning._optimize": ["optimize"],
    "tuning._recommend": ["recommend"],
    "tuning._rule": ["Rule"],
    "tuning._tradeoff": ["TradeOff", "tradeoff"],
    "tuning._tune": ["tune"],
    "tuning._catalogue": ["rules"],
    "tuning._worst_case": ["WorstCase", "worst_case"],
    "plots._frequency": ["bode_plot", "gangof4_plot", "nyquist_plot"],
    "plots._maps": ["pole_plot"],
    "plots._time": ["response_plot"],
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOME)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> object:
    if name not in _HOME:
        raise AttributeError(f"module 'ctrlrules' has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(f".{_HOME[name]}", __name__), name)
    return value
