"""The catalogue of the kinds of model that `fit` tries.

A kind is one file here and one line below. Those of `KINDS` are searched on a grid, and each may
take starts from the kinds above it. The further ones start from those fits.
"""

from ._fopdt import Fopdt
from ._ifopdt import Ifopdt
from ._ipdt import Ipdt
from ._kind import Kind, mode_constant, partial_fractions
from ._resonant import IntegratingResonant, Resonant
from ._runaway import DoubleIntegrator, Unstable
from ._sopdt import Sopdt

_CATALOGUE: tuple[type[Kind], ...] = (
    Ipdt,
    Fopdt,
    Ifopdt,
    Sopdt,
)
KINDS = {kind.name: kind for kind in _CATALOGUE}
_FURTHER = tuple(kind.name for kind in (Resonant, Unstable, DoubleIntegrator))
MODELS = (*KINDS, *_FURTHER)


def kinds_for(model: str) -> tuple[str, ...]:
    """The names of the kinds that may be reported when the user asks for this model."""
    return (*KINDS, *_FURTHER) if model == "auto" else (model,)
