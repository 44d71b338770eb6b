"""Diagrams from the textbooks, and seeded random ones."""

import numpy as np

import ctrlrules as cr

s = cr.s
G, PI = cr.fopdt(2, 10, 3), cr.PID(0.8, 9)
WOOD_BERRY = [
    [cr.fopdt(12.8, 16.7, 1), cr.fopdt(-18.9, 21, 3)],
    [cr.fopdt(6.6, 10.9, 7), cr.fopdt(-19.4, 14.4, 3)],
]
PIS = [cr.PID(0.375, 8.29), cr.PID(-0.075, 23.6)]


def wired(blocks, inputs="r d", outputs="y u", plant="y"):
    return cr.interconnect(blocks, inputs.split(), outputs.split(), plant=plant.split() or None)


def cascade():
    blocks = {
        "flow_sp": (cr.PID(1.2, 20, 2, 0.2), "r - y"),
        "u": (PI, "flow_sp - flow"),
        "flow": (cr.fopdt(1, 2, 0.5), "u + d"),
        "y": (G, "flow"),
    }
    return wired(blocks, outputs="flow y u", plant="flow y")


def feedforward():
    ahead = [(PI, "r - y"), (-0.5 * (10 * s + 1) / (6 * s + 1), "d"), (0.5, "r")]
    return wired({"u": ahead, "y": [(G, "u"), (cr.fopdt(1, 6, 4), "d")]})


def smith():
    blocks = {
        "u": (PI, "r - p"),
        "y": (G, "u + d"),
        "model": (cr.fopdt(2.1, 9, 3), "u"),
        "p": [(2.1 / (9 * s + 1), "u"), (1 / (2 * s + 1), "y - model")],
    }
    return wired(blocks)


def observer():
    q = 1 / (0.5 * s + 1)
    blocks = {
        "v": (PI, "r - y"),
        "u": (1, "v - d_hat"),
        "y": (G, "u + d"),
        "d_hat": [(q * (10 * s + 1) / 2, "y + n"), (-q * cr.delay(3), "u")],
    }
    return wired(blocks, "r d n")


def decoupler():
    blocks = {
        "v1": (PIS[0], "r1 - y1"),
        "v2": (PIS[1], "r2 - y2"),
        "u1": [(1, "v1"), (1.48 * (16.7 * s + 1) * cr.delay(2) / (21 * s + 1), "v2")],
        "u2": [(1, "v2"), (0.34 * (14.4 * s + 1) * cr.delay(4) / (10.9 * s + 1), "v1")],
        "y1": list(zip(WOOD_BERRY[0], ["u1", "u2"], strict=True)),
        "y2": list(zip(WOOD_BERRY[1], ["u1", "u2"], strict=True)),
    }
    return wired(blocks, "r1 r2", "y1 y2", "y1 y2")


def state_feedback():
    plant = cr.ss([[0, 1], [-2, -1]], [[0], [1]], np.eye(2), np.zeros((2, 1)))
    blocks = {
        "x": (plant, "u + d"),
        "y": (np.array([[1.0, 0]]), "x"),
        "u": [(np.array([[-4.0, -2.5]]), "x"), (3 / s, "r - y")],
    }
    return wired(blocks, plant="x y")


def drive():
    blocks = {
        "volts": (cr.PID(5, 0.01), "demand - current"),
        "current": (1 / (0.002 * s + 0.5), "volts - 0.05*speed"),
        "speed": (1 / (0.01 * s), "0.05*current - torque"),
        "angle": (1 / s, "speed"),
        "demand": (cr.PID(8, 0.1), "20*target - 20*angle - speed"),
    }
    return wired(blocks, "target torque", "angle volts", "current speed angle")


TEXTBOOK = {
    "cascade": cascade,
    "feedforward": feedforward,
    "smith": smith,
    "observer": observer,
    "decoupler": decoupler,
    "multiloop": lambda: cr.pid_loop(cr.matrix(WOOD_BERRY), PIS),
    "matrix": lambda: cr.pid_loop(cr.matrix(WOOD_BERRY), [[PIS[0], 0.1], [0.05, PIS[1]]]),
    "state feedback": state_feedback,
    "drive": drive,
    "measured load": lambda: cr.pid_loop(G, PI, feedforward=-0.5, load_path=cr.fopdt(1, 6, 4)),
    "no feedback": lambda: wired(
        {"a": (G, "w"), "b": [(1 / (s + 1), "a"), (0.3, "w")], "c": (1 / s, "a")}, "w", "b c", ""
    ),
}


def random_diagram(seed):
    """Any block may read any signals, its own too. A third of the diagrams hold a matrix."""
    rng = np.random.default_rng(seed)
    signals = [f"x{k}" for k in "abcdefg"[: rng.integers(2, 8)]]
    inputs = ["r", "d", "n"][: rng.integers(1, 4)]

    def total():
        read = rng.permutation(signals + inputs)[: rng.choice([1, 1, 2, 2, 3, 5])]
        return " ".join(f"{rng.choice(['+', '-', '+0.3*', '-1.7*'])}{name}" for name in read)

    def lag():
        return int(rng.integers(1, 9)) / (int(rng.integers(1, 9)) * s + 1)

    blocks = {name: [(lag(), total()) for _ in range(rng.choice([1, 1, 2]))] for name in signals}
    if seed % 3 == 0:
        rows = [[lag() for _ in range(3)] for _ in range(2)]
        blocks[signals[0], signals[1]] = cr.matrix(rows), [total() for _ in range(3)]
        del blocks[signals[0]], blocks[signals[1]]
    return cr.interconnect(blocks, inputs, signals[-2:])
