"""Rules for K exp(-Ls)/s that are three ratios each: kc·KL, ti/L and td/L.

Wang and Cluett (1997), with damping 1; Sree and Chidambaram (2005); Ali and Majhi (2010); and
Chakraborty, Ghosh and Naskar (2017). The last one's original formulas were not available: its
ratios are those that all three of its designs in Kaya (2018) follow.
"""

from ..._support import check
from ...loops import PID
from .._rule import Rule, Task, ideal


def _ratios(task: Task, gain: float, ti: float, td: float) -> PID:
    model = task.model()
    return ideal(model, gain / model.delay, ti * model.delay, td * model.delay)


def _wang_cluett(task: Task, beta: float = 3.0) -> PID:
    beta = task.parameters["beta"] = check.positive(beta, "beta")
    gain, td = 1 / (0.5080 * beta + 0.6208), 1 / (1.0043 * beta + 1.8194)
    return _ratios(task, gain, 1.9885 * beta + 1.2235, td)


def _sree_chidambaram(task: Task) -> PID:
    return _ratios(task, 0.896, 2.5, 0.5)


def _ali_majhi(task: Task) -> PID:
    return _ratios(task, 1.03, 3.17, 0.49)


def _chakraborty(task: Task) -> PID:
    return _ratios(task, 0.843, 3.555, 0.483)


WANG_CLUETT = Rule(
    "wang-cluett",
    "Wang and Cluett (1997)",
    ("ipdt",),
    ("pid",),
    _wang_cluett,
    options={"beta": "the closed-loop time constant in delays (default: 3)"},
    speed="beta",
)
SREE_CHIDAMBARAM = Rule(
    "sree-chidambaram", "Sree and Chidambaram (2005)", ("ipdt",), ("pid",), _sree_chidambaram
)
ALI_MAJHI = Rule("ali-majhi", "Ali and Majhi (2010)", ("ipdt",), ("pid",), _ali_majhi)
CHAKRABORTY = Rule(
    "chakraborty",
    "Chakraborty, Ghosh and Naskar (2017); ratios inferred from the examples in Kaya (2018)",
    ("ipdt",),
    ("ipd",),
    _chakraborty,
)
