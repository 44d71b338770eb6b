"""The catalogue, and the public names with which to write a rule.

A rule is one file here and one line below.
"""

from ...identification import Model
from .._rule import Rule, Task, ideal, series
from . import (
    _amigo,
    _chen_seborg,
    _chien_fruehauf,
    _chien_hrones_reswick,
    _cohen_coon,
    _gain_phase_margin,
    _haalman,
    _imc_series,
    _integrator_ratios,
    _kadam,
    _kaya,
    _lopez,
    _modulus_optimum,
    _simc,
    _tyreus_luyben,
    _wang_juang_chan,
    _ziegler_nichols,
)

__all__ = ["Model", "Rule", "Task", "ideal", "series"]

_CATALOGUE = (
    _kaya.ISTE,
    _kaya.IST2E,
    _modulus_optimum.TRACKING,
    _modulus_optimum.LOAD,
    _kadam.RULE,
    _imc_series.LAURENT,
    _simc.RULE,
    _amigo.RULE,
    _imc_series.MACLAURIN,
    _chien_fruehauf.RULE,
    _chien_fruehauf.LAMBDA,
    _chen_seborg.RULE,
    _gain_phase_margin.RULE,
    _integrator_ratios.WANG_CLUETT,
    _integrator_ratios.SREE_CHIDAMBARAM,
    _integrator_ratios.ALI_MAJHI,
    _integrator_ratios.CHAKRABORTY,
    _ziegler_nichols.STEP,
    _ziegler_nichols.ULTIMATE,
    _tyreus_luyben.RULE,
    _cohen_coon.RULE,
    _haalman.RULE,
    _wang_juang_chan.RULE,
    _chien_hrones_reswick.RULE,
    _lopez.RULE,
)
