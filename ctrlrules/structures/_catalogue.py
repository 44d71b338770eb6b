"""The catalogue of control structures, which tuning, the command line and the page read."""

import inspect
import re
from collections.abc import Callable

from ..loops import Loop
from ._feedback import ipd_loop, pid_loop
from ._imc import InternalModel
from ._imc_load import LoadInternalModel
from ._observer import Observer, dob_loop
from ._q_observer import QObserver
from ._smith import Predictor, smith_loop
from ._structure import Structure

# The structures that `optimize` designs from their families, by name.
STRUCTURES: dict[str, type[Structure]] = {
    each.name: each for each in (Predictor, Observer, InternalModel, QObserver, LoadInternalModel)
}
# The loops that typed gains can be tried in. Each takes the plant and the PID, and one that is
# among `STRUCTURES` takes a model too.
WIRINGS: dict[str, Callable[..., Loop]] = {
    "pid": pid_loop,
    "ipd": ipd_loop,
    "smith": smith_loop,
    "dob": dob_loop,
}
_TAKEN = ("p", "cascade", "pi", "pid", "pd", "ipd", *(name.replace("-", "") for name in STRUCTURES))


def register(structure: type[Structure]) -> type[Structure]:
    """Add a structure to the catalogue of this process, and return it, as a decorator does.

    `optimize` and `compare` then know it by its `name`. It replaces one that was registered
    under that name before.
    """
    is_subclass = inspect.isclass(structure) and issubclass(structure, Structure)
    if not is_subclass or inspect.isabstract(structure):
        raise TypeError("give a subclass of Structure that defines blocks and families")
    name = getattr(structure, "name", "")
    if not re.fullmatch("[a-z][a-z0-9-]*", name) or name.replace("-", "") in _TAKEN:
        raise ValueError(f"give it a name in lower case, other than {', '.join(_TAKEN)}")
    STRUCTURES[name] = structure
    return structure
