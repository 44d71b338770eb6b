"""Kadam, "Disturbance observer based control of integrating processes with dead-time using PD
controller", eq. 9, 12 and 13.

Model: K exp(-ds)/s. The crossovers are assumed, ω_pc = 2π/T_s and ω_gc = 4π/T_s, and the loop
does not have them, so it does not have the asked margins or settling time either.
"""

import math

from ..._support import check
from ...analysis import margins
from ...loops import PID
from ...simulation import step_info
from ...systems import feedback
from .._rule import Rule, Task, ideal, not_applicable


def _formula(
    task: Task,
    settling_time: float | None = None,
    gain_margin: float = 2.0,
    phase_margin: float = 180.0,
    observer: bool = True,
) -> PID:
    model = task.model(needs_delay=settling_time is None)
    if settling_time is None:
        settling_time = 40 / 6 * model.delay  # the ratio in the paper's example
    phase_crossover = 2 * math.pi / check.positive(settling_time, "settling_time")
    gain_crossover = 2 * phase_crossover
    lead = (
        math.radians(check.positive(phase_margin, "phase_margin") - 90)
        + gain_crossover * model.delay
    )
    if abs(math.cos(lead)) < 1e-6:
        raise not_applicable("eq. 9 gives an infinite td for this settling_time and phase_margin")
    td = math.tan(lead) / gain_crossover
    if td < 0:
        task.note(
            f"eq. 9 gives td = {td:.4g}; its sign is dropped, as in the paper", "as-published"
        )
    gain = phase_crossover / math.hypot(1, td * phase_crossover)
    pid = ideal(model, gain / check.positive(gain_margin, "gain_margin"), td=abs(td))
    task.observer = check.flag(observer, "observer")
    task.parameters.update(
        settling_time=settling_time, gain_margin=gain_margin, phase_margin=phase_margin
    )
    task.report = _report
    return pid


def _report(task: Task, pid: PID) -> None:
    gain, asked = pid * task.plant, task.parameters
    found = margins(gain)
    settling = step_info(feedback(gain)).settling_time if found.stable else math.inf
    task.note(
        f"asked for gain margin {asked['gain_margin']:.4g}, phase margin "
        f"{asked['phase_margin']:.4g} deg and settling time {asked['settling_time']:.4g}; the PD "
        f"loop alone achieves {found.gain_margin:.4g}, {found.phase_margin:.4g} deg and "
        f"{settling:.4g}. The rule gain-phase-margin delivers asked margins",
        "achieved-margins",
    )
    asked.update(
        achieved_gain_margin=found.gain_margin,
        achieved_phase_margin=found.phase_margin,
        achieved_settling_time=settling,
    )


RULE = Rule(
    "kadam",
    "Kadam, eq. 9, 12 and 13",
    ("ipdt",),
    ("pd",),
    _formula,
    options={
        "settling_time": "the asked settling time (default: 6.67 delays)",
        "gain_margin": "the asked gain margin (default: 2)",
        "phase_margin": "the asked phase margin in degrees (default: 180)",
        "observer": "whether the loop has the disturbance observer, with gain kc (default: true)",
    },
    speed="gain_margin",
)
