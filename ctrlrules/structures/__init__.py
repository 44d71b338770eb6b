"""The control structures: one file for each, and their catalogue.

The names of `__all__` are public, for writing a structure of your own.
"""

from ..loops import acting_on, loop_around
from ..sampled import Equations
from ._cascade import Cascade, cascade_loop
from ._catalogue import STRUCTURES, WIRINGS, register
from ._dahlin import Dahlin
from ._drawing import Drawing
from ._feedback import Feedback, ipd_loop, law_in, pid_loop
from ._feedforward import Feedforward, plant_with_loads
from ._imc import imc_loop
from ._models import as_model, factorise, imc_filter, low_pass
from ._observer import dob_loop
from ._smith import smith_loop
from ._state_predictor import predictor_loop
from ._structure import Family, Parameter, Structure, text_of

__all__ = [
    "Drawing",
    "Equations",
    "Family",
    "Parameter",
    "Structure",
    "acting_on",
    "loop_around",
    "register",
]
