"""Patil and Maghade (2015): IMC-PID by a Laurent series."""

from collections.abc import Iterator
from typing import Any

import control as ct

import ctrlrules as cr

from .._timing import table
from ._show import beside, gains, numbers

RULES = "imc-laurent", "imc-maclaurin", "chien-fruehauf", "chen-seborg"
# The model, λ, and the β that Table 3 implies. Example 5's model is eq. 31 without its zero.
EXAMPLES = {
    1: (cr.fopdt(1, 1, 0.25), 0.425, 0.025),
    2: (cr.sopdt(2, 10, 5, 1), 1.414, 0.25),
    3: (cr.ipdt(0.2, 7.4), 12.58, 0.04625),
    4: (cr.ipdt(0.0506, 6), 10.2, 0.0363),
    5: (cr.sopdt(0.067, 2, 0.75, 0.25), 0.2, 0.05),
}
# For each rule: the gains of Table 3, the IAE of Table 4, and the margins of Table 5.
PRINTED = {
    1: (
        ("1.5871 1.0713 0.0650", "7.1971 6.8336", "7.7759 74.8540"),
        ("1.5501 1.0463 0.0423", "7.2811 6.8325", "8.3300 72.7531"),
        ("2.0455 1.1250 0.1111", "6.1724 5.5855", "4.4 76.8634"),
        ("1.3666 0.8084 -0.028", "7.7858 5.9969", "4.5219 61.4801"),
    ),
    2: (
        ("1.9407 14.8583 3.2229", "38.7295 76.553", "4.7314 71.2618"),
        ("1.9081 14.6083 3.0280", "40.0707 76.5515", "6.7415 72.1484"),
        ("6.2138 15 3.3333", "24.011 24.1416", "1.9102 42.5602"),
        ("11.7970 5.02889 1.5570", "31.9328 4.7255", "1.7371 20.2172"),
    ),
    3: (
        ("0.3551 30.5976 1.8057", "33.6673 88.0762", "3.4146 49.2533"),
        ("0.4952 38.7959 2.1675", "21.3268 78.9229", "2.5261 51.2453"),
        ("0.1229 32.56 3.2795", "72.640 96.3561", "9.4207 53.1287"),
        ("0.3554 41.44 1.0862", "36.0177 90.796", "3.3264 52.8216"),
    ),
    4: (
        ("1.4014 31.6091 1.8609", "29.4615 22.7762", "4.1612 56.1481"),
        ("2.3883 30.8141 1.7404", "23.5392 12.9788", "2.5456 49.8856"),
        ("0.1515 26.4 2.6591", "90.868 55.0401", "37.1769 49.6126"),
        ("1.7323 33.6000 0.8807", "19.9327 19.409", "3.3084 51.3139"),
    ),
    5: (
        ("63.9848 2.7865 0.5727", "7.0599 0.4355", "3.0926 64.9861"),
        ("62.8367 2.7365 0.5332", "7.1066 0.4356", "4.2061 67.4103"),
        ("6.1111 2.75 0.5455", "53.475 4.1558", "42.5169 87.8673"),
        ("298.3232 0.8095 0.2607", "13.4184 0.0347", "1.2022 5.2781"),
    ),
}


def _loops(number: int) -> dict[str, cr.Loop]:
    """With the printed gains. Only the Laurent design has a derivative filter."""
    loops = {}
    for rule, (printed, _, _) in zip(RULES, PRINTED[number], strict=True):
        kc, ti, td = numbers(printed)
        pid = cr.PID(kc, ti, td, td / 10 * (rule == "imc-laurent"))
        loops[rule] = cr.pid_loop(EXAMPLES[number][0], pid)
    return loops


def tables() -> Iterator[tuple[str, str]]:
    tuned, judged = [], []
    for number, (plant, lam, beta) in EXAMPLES.items():
        as_printed: dict[str, dict[str, Any]] = {
            "imc-laurent": {"printed": True, "beta": beta},
            "imc-maclaurin": {"printed": True},
        }
        for (rule, loop), printed in zip(_loops(number).items(), PRINTED[number], strict=True):
            pid = cr.tune(plant, rule, lam=lam, **as_printed.get(rule, {})).controller
            default = gains(cr.tune(plant, rule, lam=lam).controller)
            own = "same" if default == gains(pid) else ", ".join(f"{g:.5g}" for g in default)
            tuned.append([number, rule, *beside(printed[0], gains(pid)), own])
            found = cr.margins(loop)
            figures = [cr.indices(loop["e", source]).iae for source in "rd"]
            figures += [found.gain_margin, found.phase_margin]
            order = 1 if number == 1 else 2
            by_pade = ct.stability_margins(loop.open_loop.pade(order))[0]
            judged.append([number, rule, *beside(" ".join(printed[1:]), figures), f"{by_pade:.5g}"])
    header = "kc", "ti", "td", "without `printed=True`"
    yield "Patil and Maghade: Table 3", table(("example", "rule", *header), tuned)
    header = "set-point IAE", "load IAE", "gain margin", "phase margin", "gain margin by Padé"
    yield "Patil and Maghade: Tables 4 and 5", table(("example", "rule", *header), judged)


def figures() -> Iterator[str]:
    for number in EXAMPLES:
        cr.response_plot(_loops(number), title=f"Patil and Maghade, Fig. 2, example {number}")
        yield f"patil_fig2_example{number}"
