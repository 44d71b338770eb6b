"""Plants with several inputs and outputs, and random diagrams, that several test files share."""

import json

import numpy as np

import ctrlrules as cr
from tests.support import shared

# Each plant of the reference, with the names of its settings.
SETTINGS = [
    *(
        ("wood_berry", name)
        for name in ("blt", "chen_seborg", "boyd_full", "boyd_diagonal", "garrido", "min_load_iae")
    ),
    ("vinante_luyben", "blt"),
    ("vinante_luyben", "min_load_iae"),
    ("ogunnaike_ray", "blt"),
    ("shell", "stated_pi"),
    ("alatiqi_a1", "blt"),
]


def reference(name, file="multivariable"):
    entries = json.loads(shared(f"reference/{file}.json").read_text())
    return next(entry for entry in entries if entry["id"] == name)


def plant_of(entry):
    return cr.matrix(
        [[cr.tf(g["num"], g["den"], delay=g["delay"]) for g in row] for row in entry["elements"]]
    )


def controller_of(setting):
    if "kc" in setting:
        return [cr.PID(kc, ti=ti) for kc, ti in zip(setting["kc"], setting["ti"], strict=True)]
    lag = setting["tf"] * cr.s + 1
    return cr.matrix(
        [
            [kp + ki / cr.s + kd * cr.s / lag for kp, ki, kd in zip(*rows, strict=True)]
            for rows in zip(setting["kp"], setting["ki"], setting["kd"], strict=True)
        ]
    )


def reference_loop(name, setting):
    """The loop, and what was computed for it."""
    entry = reference(name)
    loop = cr.pid_loop(plant_of(entry), controller_of(entry["settings"][setting]))
    return loop, entry["computed"]["closed_loop"][setting]


def wood_berry(time=1.0, outputs=(1, 1), inputs=(1, 1)):
    """Its times and signals are multiplied by these."""
    gains = np.array([[12.8, -18.9], [6.6, -19.4]]) * np.outer(outputs, 1 / np.array(inputs))
    lags, delays = time * np.array([[16.7, 21], [10.9, 14.4]]), time * np.array([[1, 3], [7, 3]])
    return cr.matrix([list(map(cr.fopdt, *row)) for row in zip(gains, lags, delays, strict=True)])


def random_diagram(seed, unit=1.0):
    """So small that ``loop["x1", "a"]`` is a ratio. Lists of signals give a network.

    There are unrelated delays, loops with no delay, neutral loops and unstable blocks.
    """
    rng, s = np.random.default_rng(seed), cr.s * unit
    count = int(rng.integers(3, 6))
    blocks = {}
    for index in range(1, count + 1):
        lag, gain = 10 ** rng.uniform(-1, 1), rng.uniform(0.2, 0.9)
        dynamics = [
            1 / (lag * s + 1),
            1 / (lag * s + 1),
            (1 - 0.3 * lag * s) / (lag * s + 1) ** 2,
            1 / ((lag * s) ** 2 + 0.6 * lag * s + 1),
            0.3 + 0.1 / s,
            (0.5 * lag * s + 1) / (lag * s + 1),
            0.2 / (s - 0.05),
            cr.tf([0.6], [1]),
        ][rng.integers(8)]
        delay = unit * 10 ** rng.uniform(-0.7, 0.4) * (rng.random() < 0.7)
        other = f"{rng.choice(['+', '-'])} {rng.uniform(0.1, 0.5):.3f}*x{rng.integers(count) + 1}"
        before = f"a - x{count}" if index == 1 else f"x{index - 1}" + " + b" * (index == count)
        blocks[f"x{index}"] = (gain * dynamics * cr.delay(delay), f"{before} {other}")
    return cr.interconnect(blocks, ["a", "b"], list(blocks), plant_input="x1")
