"""The command `margins`: the verdict and the margins of a typed or a measured loop gain."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from .._support import as_findings
from ..analysis import MeasuredMargins, margins
from ..plots import bode_plot
from ..systems import parse
from . import _json
from ._files import save_figure
from ._flags import refuse_for, with_flags
from ._log import names_a_log
from ._sweep import READING, read_loop_gain

_NOT_STABLE = 1


def run(options: Namespace) -> str:
    """Return the text, and leave the exit status in `options.status`."""
    if names_a_log(options.plant):
        loop_gain: Any = read_loop_gain(options.plant, options)
    else:
        why = f"a frequency response, but there is no file {options.plant.strip()!r}"
        refuse_for(options, (*READING, "sheet", "decimal"), why)
        loop_gain = parse(options.plant)
    found = margins(loop_gain)
    options.status = 0 if found.stable else _NOT_STABLE
    save_figure(
        lambda: bode_plot(loop_gain, dB=options.hz, Hz=options.hz, display_margins=True),
        options.plot,
    )
    if isinstance(found, MeasuredMargins):
        assumed = tuple(map(with_flags, found.assumptions))
        said = as_findings(map(with_flags, found.warnings))
        found = replace(found, assumptions=assumed, warnings=said)
    return (
        _json.dumps(_json.margins(found, loop_gain)) if options.json else found.summary(options.hz)
    )
