"""Systems with exact delays: their algebra, Padé models, parser and standard plants."""

from ._approximant import Approximant
from ._builder import NetworkBuilder
from ._convert import from_control
from ._delay_matrix import DelayMatrix, NetworkChannel, as_matrix, system_of
from ._diagram import Block, Diagram
from ._expansion import TooLargeError
from ._factories import delay, exp, fopdt, ifopdt, ipdt, s, sopdt, tf
from ._factors import Factors
from ._feedback import feedback
from ._find_pade import PadeWarning, find_pade
from ._finite_memory import MULTIPLE_ROOT, with_finite_memory
from ._format import as_text
from ._inherited import InheritedMethods, pade_data
from ._matrix_factories import delay_ss, matrix, ss
from ._minreal import minreal
from ._modes import Modes
from ._network import Network
from ._network_algebra import closed_by_gain
from ._operands import elements_of, exact_form, is_matrix, network_of
from ._pade import MAX_PADE_ORDER, pade_coefficients
from ._parser import ParseError, parse
from ._quasipolynomial import SAME_DELAY, Factor, S, Terms
from ._ratio import ONE, VARIABLE, Ratio
from ._realisation import Realisation
from ._recover import recover_delay, with_exact_delays
from ._system import (
    DelaySystem,
    Labels,
    SystemLike,
    Wiring,
    as_system,
    exact,
    has_delay,
    named,
    shared_pade_order,
    wired,
    wiring_of,
    with_added_delay,
    with_states,
)

__all__ = [
    "MAX_PADE_ORDER",
    "MULTIPLE_ROOT",
    "ONE",
    "SAME_DELAY",
    "VARIABLE",
    "Approximant",
    "Block",
    "DelayMatrix",
    "DelaySystem",
    "Diagram",
    "Factor",
    "Factors",
    "InheritedMethods",
    "Labels",
    "Modes",
    "Network",
    "NetworkBuilder",
    "NetworkChannel",
    "PadeWarning",
    "ParseError",
    "Ratio",
    "Realisation",
    "S",
    "SystemLike",
    "Terms",
    "TooLargeError",
    "Wiring",
    "as_matrix",
    "as_system",
    "as_text",
    "closed_by_gain",
    "delay",
    "delay_ss",
    "elements_of",
    "exact",
    "exact_form",
    "exp",
    "feedback",
    "find_pade",
    "fopdt",
    "from_control",
    "has_delay",
    "ifopdt",
    "ipdt",
    "is_matrix",
    "matrix",
    "minreal",
    "named",
    "network_of",
    "pade_coefficients",
    "pade_data",
    "parse",
    "recover_delay",
    "s",
    "shared_pade_order",
    "sopdt",
    "ss",
    "system_of",
    "tf",
    "wired",
    "wiring_of",
    "with_added_delay",
    "with_exact_delays",
    "with_finite_memory",
    "with_states",
]
