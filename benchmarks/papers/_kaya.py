"""Kaya (2018): optimal I-PD for integrating processes."""

from collections.abc import Iterator
from typing import NamedTuple

import ctrlrules as cr

from .._timing import table
from ._show import beside, gains, numbers, responses


class Example(NamedTuple):
    plant: str
    load: tuple[float, float]  # its time and size
    ifopdt: str  # gain, lag, delay
    ipdt: str
    designs: dict[str, tuple[str, str]]  # the gains; then overshoot, settling time and IST²E


EXAMPLES = {
    1: Example(
        "exp(-3s)/(s(s+1))",
        (50, -0.1),
        "1 1 3",
        "0.826 3.986",
        {
            "kaya-iste": ("0.414 7.571 1.822", "11.63 31.577 17484"),
            "kaya-ist2e": ("0.376 8.507 1.642", "5.940 27.711 10284"),
            "Ali-Majhi": ("0.290 10.440 1.670", "67.500 25.539 74985"),
            "chakraborty": ("0.256 14.169 1.925", "0.450 30.164 104520"),
        },
    ),
    2: Example(
        "exp(-0.2s)/(s(0.1s+1)(s+1.2))",
        (15, -0.5),
        "0.833 1.072 0.275",
        "0.3655 0.865",
        {
            "kaya-iste": ("9.073 1.038 0.483", "11.810 5.467 2.3592"),
            "kaya-ist2e": ("7.754 1.217 0.475", "5.900 3.873 0.8456"),
            "Ali-Majhi": ("3.755 2.302 0.701", "29.010 6.463 25.9402"),
            "chakraborty": ("2.668 3.075 0.418", "0 9.096 70.6758"),
        },
    ),
    3: Example(
        "exp(-5s)/(s(10s+1)(s+1)(0.5s+1)(0.25s+1))",
        (150, -0.1),
        "1 10.141 6.667",
        "0.561 14.802",
        {
            "kaya-iste": ("0.223 21.205 7.825", "11.500 93.090 3.8904e6"),
            "kaya-ist2e": ("0.191 24.541 7.433", "6.490 83.778 2.3056e6"),
            "Ali-Majhi": ("0.129 35.340 8.283", "55.560 87.491 2.2886e7"),
            "chakraborty": ("0.102 52.608 7.147", "0 144.002 8.3212e7"),
        },
    ),
}


def _loops(example: Example) -> dict[str, cr.Loop]:
    """With the printed gains. Only the Ali-Majhi PID has the set point in its proportional term."""
    return {
        name: cr.pid_loop(
            cr.parse(example.plant), cr.PID(*numbers(printed), b=int(name == "Ali-Majhi"), c=0)
        )
        for name, (printed, _) in example.designs.items()
    }


def _parameters(model: cr.DelaySystem) -> list[float]:
    """The gain, the lag if there is one, and the delay of an integrating model."""
    rational = (model / cr.delay(model.dead_time)).pade()
    den = rational.den[0][0]
    return [rational.num[0][0][-1] / den[-2], *den[:-2] / den[-2], model.dead_time]


def tables() -> Iterator[tuple[str, str]]:
    models, tuned, performance = [], [], []
    for number, example in EXAMPLES.items():
        plant = cr.parse(example.plant)
        test = cr.relay_test(plant)
        found = [*_parameters(test.fit("ifopdt")), *_parameters(test.fit("ipdt"))]
        pid = cr.tune(test.fit("ifopdt"), "kaya-iste").controller
        own = ", ".join(f"{gain:.4g}" for gain in gains(pid))
        models.append([number, *beside(f"{example.ifopdt} {example.ipdt}", found), own])
        for name, loop in _loops(example).items():
            printed, figures = example.designs[name]
            if name != "Ali-Majhi":
                model = (
                    cr.ipdt(*numbers(example.ipdt))
                    if name == "chakraborty"
                    else cr.ifopdt(*numbers(example.ifopdt))
                )
                tuned.append(
                    [number, name, *beside(printed, gains(cr.tune(model, name).controller))]
                )
            shape, index = cr.step_info(loop["y", "r"]), cr.indices(loop["e", "r"], example.load[0])
            found = [shape.overshoot, shape.settling_time, index.ist2e]
            performance.append(
                [number, name, *beside(figures, found), f"{cr.margins(loop).ms:.2f}"]
            )
    header = "K", "T", "θ", "IPDT K", "IPDT θ", "our kaya-iste kc, ti, td"
    yield "Kaya: models from a relay test", table(("example", *header), models)
    yield "Kaya: gains from the printed models", table(("example", "rule", "kc", "ti", "td"), tuned)
    header = "overshoot %", "settling time", "IST²E", "Ms"
    yield "Kaya: Tables 1 to 3", table(("example", "design", *header), performance)


def figures() -> Iterator[str]:
    for number, example in EXAMPLES.items():
        responses(f"Kaya, example {number}", _loops(example), 2 * example.load[0], d=[example.load])
        yield f"kaya_fig{3 + 2 * number}_{4 + 2 * number}"
