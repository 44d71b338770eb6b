"""Several loops on one plant: interaction, pairing, decouplers, and one controller a loop."""

from ._blt import blt
from ._decoupler import decoupler
from ._design import MultiloopDesign
from ._interaction import niederlinski, rga
from ._optimize import optimal_loops
from ._pairing import Pairing, pairing
from ._plant import has_several_signals
