"""Systems with exact delays: their algebra, Padé models, parser and standard plants."""

from ._factories import delay, fopdt, ifopdt, ipdt, sopdt, tf
from ._format import as_text
from ._pade import MAX_PADE_ORDER, pade_coefficients
from ._parser import ParseError, parse
from ._quasipolynomial import SAME_DELAY, Factor, S, Terms
from ._ratio import ONE, VARIABLE, ZERO, Factors, Ratio
from ._recover import find_pade, recover_delay
from ._system import DelaySystem, SystemLike, as_system, exact, feedback, shared_pade_order

__all__ = [
    "MAX_PADE_ORDER",
    "ONE",
    "SAME_DELAY",
    "VARIABLE",
    "ZERO",
    "DelaySystem",
    "Factor",
    "Factors",
    "ParseError",
    "Ratio",
    "S",
    "SystemLike",
    "Terms",
    "as_system",
    "as_text",
    "delay",
    "exact",
    "feedback",
    "find_pade",
    "fopdt",
    "ifopdt",
    "ipdt",
    "pade_coefficients",
    "parse",
    "recover_delay",
    "shared_pade_order",
    "sopdt",
    "tf",
]
