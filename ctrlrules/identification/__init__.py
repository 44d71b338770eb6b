"""Simple process models, from a test or from a larger model."""

from ._fit import Fit, evidence_of, plant_for_tuning, resolvable_delay
from ._fitting import fit, fit_columns
from ._model import STANDARD_MODELS, Model
from ._reduce import HalfRuleError, half_rule, reduce, reduce_by_fit
from ._relay import RelayTest, relay_test
from .frequency._frequency_fit import FrequencyFit
from .kinds import MODELS
from .multivariable._columns import Columns
from .multivariable._disturbances import loads_of
from .multivariable._matrix_fit import MatrixFit, matrix_for_tuning, plausible_matrices, with_inputs
from .spectral._estimate import estimate_frd
