"""Where classes have moved to, so that the pickles of earlier releases still open.

A pickle names the module in which each of its classes was defined. If that module still
exists, it must import the class. One that is gone gets a stand-in here, which imports nothing until
it is used.
"""

import sys
from importlib import import_module
from types import ModuleType

# From each module that is gone, and each name in it, to the present place.
_MOVED = {
    "analysis._axis": {"Curve": "analysis.LogResponse"},
    "analysis._screen": {"Screen": "analysis.PlantOnGrid"},
    "identification._log": {"Log": "logs.Log"},
    "identification._notes": {"Doubt": "logs._notes.Doubt"},
    "loops._diagram": {"Diagram": "systems.Diagram", "Block": "systems.Block"},
    "simulation._discrete": {"DiscretePID": "sampled.DiscretePID"},
    "simulation._sampled_margins": {"SampledMargins": "sampled.SampledMargins"},
}


class _StandIn(ModuleType):
    def __init__(self, name: str, places: dict[str, str]) -> None:
        super().__init__(name)
        self._places = places

    def __getattr__(self, name: str) -> object:
        if name not in self._places:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        module, _, attribute = self._places[name].rpartition(".")
        return getattr(import_module(f"ctrlrules.{module}"), attribute)


def register() -> None:
    for module, places in _MOVED.items():
        sys.modules[f"ctrlrules.{module}"] = _StandIn(f"ctrlrules.{module}", places)
