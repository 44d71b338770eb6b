"""The command `margins`: the verdict and the margins of a typed or a measured loop gain."""

from argparse import Namespace
from typing import Any

from ..analysis import margins
from ..plots import bode_plot
from ..systems import parse
from . import _json
from ._files import save_figure
from ._flags import refuse_for
from ._log import names_a_log
from ._sweep import READING, flagged, read_loop_gain

_NOT_STABLE = 1


def run(options: Namespace) -> str:
    """Return the text, and leave the exit status in `options.status`."""
    if names_a_log(options.plant):
        loop_gain: Any = read_loop_gain(options.plant, options)
    else:
        why = f"a frequency response, but there is no file {options.plant.strip()!r}"
        refuse_for(options, (*READING, "sheet", "decimal"), why)
        loop_gain = parse(options.plant)
    found = flagged(margins(loop_gain))
    options.status = 0 if found.stable else _NOT_STABLE
    save_figure(
        lambda: bode_plot(loop_gain, dB=options.hz, Hz=options.hz, display_margins=True),
        options.plot,
    )
    return (
        _json.dumps(_json.margins(found, loop_gain)) if options.json else found.summary(options.hz)
    )
