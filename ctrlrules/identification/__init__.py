"""Simple process models, from a test or from a larger model."""

from ._fit import (
    HOLD_NOTE,
    Fit,
    evidence_of,
    plant_for_tuning,
    plant_without_hold,
    resolvable_delay,
)
from ._fitting import fit
from ._model import STANDARD_MODELS, Model
from ._reduce import HalfRuleError, half_rule, reduce, reduce_by_fit
from ._relay import RelayTest, relay_test
from .multivariable._matrix_fit import MatrixFit, matrix_for_tuning

__all__ = [
    "HOLD_NOTE",
    "STANDARD_MODELS",
    "Fit",
    "HalfRuleError",
    "MatrixFit",
    "Model",
    "RelayTest",
    "evidence_of",
    "fit",
    "half_rule",
    "matrix_for_tuning",
    "plant_for_tuning",
    "plant_without_hold",
    "reduce",
    "reduce_by_fit",
    "relay_test",
    "resolvable_delay",
]
