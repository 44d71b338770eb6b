"""Which of python-control's functions are exact here. Every other one gets the Padé model."""

import inspect
from functools import cache
from types import ModuleType
from typing import Any

import control as ct

from . import _building, _combining, _forced, _frequency, _margins, _plots, _roots, _time
from ._adapter import Function, adapted
from ._coefficients import pade, pade_approximant
from ._delays import exp
from ._interconnect import interconnect
from ._submodules import register, submodule_for

# These only ask a system for its operators, values, roots or sizes, which are exact.
_EXACT_AS_THEY_ARE = [
    *(ct.series, ct.parallel, ct.negate, ct.evalfr, ct.dcgain, ct.frd),
    *(ct.issys, ct.issiso, ct.isctime, ct.isdtime, ct.timebase, ct.common_timebase),
    *(ct.damp, ct.pole_zero_map, ct.pole_zero_plot),
    *(ct.iosys_repr, ct.connection_table, ct.connect),
]
_EXACT: dict[Function, Function] = {
    **{function: function for function in _EXACT_AS_THEY_ARE},
    ct.feedback: _combining.feedback,
    ct.append: _combining.append,
    ct.combine_tf: _combining.combine_tf,
    ct.split_tf: _combining.split_tf,
    ct.minimal_realization: _building.minimal_realization,
    ct.sample_system: _building.sample_system,
    ct.interconnect: interconnect,
    ct.step_response: _time.step_response,
    ct.impulse_response: _time.impulse_response,
    ct.initial_response: _time.initial_response,
    ct.forced_response: _forced.forced_response,
    ct.input_output_response: _forced.input_output_response,
    ct.step_info: _time.step_info,
    ct.frequency_response: _frequency.frequency_response,
    ct.freqresp: _frequency.frequency_response,
    ct.nyquist_response: _frequency.nyquist_response,
    ct.gangof4_response: _frequency.gangof4_response,
    ct.singular_values_response: _frequency.singular_values_response,
    ct.describing_function_response: _frequency.describing_function_response,
    ct.describing_function_plot: _plots.describing_function_plot,
    ct.bandwidth: _margins.bandwidth,
    ct.margin: _margins.margin,
    ct.stability_margins: _margins.stability_margins,
    ct.phase_crossover_frequencies: _margins.phase_crossover_frequencies,
    ct.disk_margins: _margins.disk_margins,
    ct.system_norm: _margins.system_norm,
    ct.linfnorm: _margins.linfnorm,
    ct.poles: _roots.poles,
    ct.zeros: _roots.zeros,
    ct.root_locus_map: _roots.root_locus_map,
    ct.root_locus_plot: _roots.root_locus_plot,
    ct.bode_plot: _plots.bode_plot,
    ct.nyquist_plot: _plots.nyquist_plot,
    ct.nichols_plot: _plots.nichols_plot,
    ct.gangof4_plot: _plots.gangof4_plot,
    ct.singular_values_plot: _plots.singular_values_plot,
}
# These make a system, so they look for a delay in their coefficients too.
_FACTORIES = [ct.tf, ct.ss, ct.zpk, ct.tf2ss, ct.ss2tf, ct.tf2io, ct.ss2io]


@cache
def _own_function(theirs: Function) -> Function:
    """One for each function, so that `bode` is `bode_plot` here too."""
    if theirs is ct.pade:
        return pade
    if theirs in _FACTORIES:
        return _building.factory(theirs)
    if theirs.__module__.startswith("control.matlab"):
        from ._matlab_forms import EXACT  # it loads control.matlab, which sets its own defaults

        return adapted(theirs, EXACT.get(theirs))
    return adapted(theirs, _EXACT.get(theirs))


def own_version(item: Any, home: str, name: str) -> Any:
    """What stands for one of python-control's objects, which is first met as `name` in `home`."""
    if isinstance(item, ModuleType):
        return submodule_for(item)
    if item is ct.TransferFunction or item is ct.StateSpace:
        return getattr(_building, item.__name__)
    if not (inspect.isfunction(item) and item.__module__.startswith("control.")):
        return item
    own = _own_function(item)
    if own.__module__.startswith("control."):  # pickle finds a function by these two
        own.__module__, own.__qualname__ = home, name
    return own


def adapted_names(module: ModuleType, home: str) -> dict[str, Any]:
    """The public names of python-control's `module`, and our own, for ours that is named `home`."""
    register(home)
    names = {
        name: own_version(item, home, name)
        for name, item in vars(module).items()
        if name[0] != "_" and name != "matlab"
    }
    delay = submodule_for(ct.delay)
    return names | {"delay": delay, "exp": exp, "pade_approximant": pade_approximant}
