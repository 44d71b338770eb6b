"""Stand-ins for the laws of earlier releases, which were named tuples, so that pickles open.

A pickle makes a named tuple by calling `__new__` with its fields, and takes what that returns.
"""

from dataclasses import replace
from typing import Any

from ..systems import Wiring, exact, wired
from . import _feedback, _imc, _observer, _smith


def _stand_in(structure: Any) -> type:
    def new(_: type, *fields: Any) -> Any:
        if structure is _feedback.Feedback:
            return structure(*fields)
        # The last field was the time of the hold, which the model itself carries now.
        law, hold = structure(*fields[:-1]), Wiring(hold=fields[-1])
        return replace(law, model=wired(exact(law.model), law.model.pade_order, hold))

    return type(structure.__name__, (), {"__new__": new})


Feedback, Observer, Predictor, InternalModel = map(
    _stand_in, (_feedback.Feedback, _observer.Observer, _smith.Predictor, _imc.InternalModel)
)
