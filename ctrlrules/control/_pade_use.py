"""Warn where a script gets the numbers of a Padé model, and keep it from changing them."""

from typing import Any

import numpy as np

from .._support import warn
from ..systems import PadeWarning

_EXACT_INSTEAD = {
    **dict.fromkeys(["poles", "damp", "pole_zero_map"], "poles"),
    **dict.fromkeys(["pole_zero_plot", "pzmap"], "pole_plot"),
    **dict.fromkeys(["root_locus_map", "root_locus_plot", "rlocus", "sisotool"], "root_locus"),
}


def warn_of_pade_result(subject: str, reason: str = "") -> None:
    message = f"{subject} used the Padé approximant in place of the delay, so it is not exact"
    if reason:
        message += f": {reason}"
    elif subject in _EXACT_INSTEAD:
        message += f". For the true roots, use ctrlrules.{_EXACT_INSTEAD[subject]}"
    else:
        message += ". Check a design that is based on it with margin and step_response"
    warn(message, PadeWarning, topic="Padé")


def warn_of_pade_data(name: str) -> None:
    warn(
        f"the script or python-control read .{name}, which is the Padé approximant's, so what "
        "is made from it is not exact. Pass the system itself to the functions of "
        "ctrlrules.control: feedback(C, P) keeps the delay, and C.feedback(P) does not",
        PadeWarning,
        topic="Padé",
    )


def read_only(data: Any) -> Any:
    """Views that refuse a change, which the exact form would not follow."""
    if isinstance(data, list):
        return [read_only(each) for each in data]
    view = np.frompyfunc(read_only, 1, 1)(data) if data.dtype == object else data.view()
    view.flags.writeable = False
    return view
