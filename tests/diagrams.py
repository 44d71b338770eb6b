"""Drawn controllers for the tests of sampling: textbook ones by name, and seeded random ones."""

import control as ct
import numpy as np

import ctrlrules as cr
from ctrlrules import s

LAG = cr.fopdt(2, 10, 3.3)
COLUMN = cr.matrix(
    [
        [cr.fopdt(12.8, 16.7, 1), cr.fopdt(-18.9, 21, 3)],
        [cr.fopdt(6.6, 10.9, 7), cr.fopdt(-19.4, 14.4, 3)],
    ]
)
PIS = [cr.PID(0.3, 16.7), cr.PID(-0.08, 14.4)]


def wired(blocks, plant=("y",), inputs=("r", "d"), outputs=("y", "u")):
    return cr.interconnect(blocks, inputs, outputs, plant=list(plant))


def around(controller, plant=LAG):
    return wired({**controller, "y": (plant, "u + d")})


def cascade(outer=cr.PID(1.5, 20), inner=cr.PID(1.5, 2), **between):  # noqa: B008
    blocks = {
        "flow_sp": (outer, "r - y"),
        **between,
        "u": (inner, f"{[*between, 'flow_sp'][0]} - flow"),
        "flow": (cr.fopdt(1, 2, 0.5), "u + d"),
        "y": (cr.fopdt(1, 20, 4), "flow"),
    }
    return wired(blocks, ["flow", "y"], outputs=["y", "u", "flow", "flow_sp"])


def column(controller):
    return wired({**controller, "y": (COLUMN, "u + d")})


_UNDELAYED, _Q = LAG / cr.delay(3.3), 1 / (4 * s + 1)
_PI, _D12 = cr.PID(0.7, 10), 1.4766 * (16.7 * s + 1) / (21 * s + 1) * cr.delay(2)
_D21 = 0.3402 * (14.4 * s + 1) / (10.9 * s + 1) * cr.delay(4)
_DECOUPLER = cr.matrix([[1, _D12], [_D21, 1]])
_RESONANT = cr.delay(0.5) / ((5 * s + 1) * (s**2 / 4 + 0.02 * s + 1))
_DAMPED = 0.02 * s / (s**2 + 0.002 * s + 0.01)
_MIXED = ct.similarity_transform(ct.append(*(ct.ss(e * 1.0) for e in PIS)), [[1, 2], [0.5, -1]])
_OBSERVER = ct.ss([[-0.6, 0.2], [-0.3, 0]], [[0.2, 0.5], [0, 0.3]], [[-0.5, -1]], 0)

# Each has integral action, a plant that is stable, and the signals r, d, y and u.
TEXTBOOK = {
    "pid": around({"u": (cr.PID(0.8, 10, 1, 0.3), "r - y")}),
    "transfer function": around({"u": (ct.tf([8, 0.8], [10, 10, 0]), "r - y")}),
    "two degrees of freedom": around(
        {"u": (ct.tf([[[3, 0.7], [-7, -0.7]]], [[[10, 0], [10, 0]]]), "r, y")}
    ),
    "cascade": cascade(),
    "cascade, outer P": cascade(cr.PID(1.5), offset=(1, "flow_sp + r")),
    "cascade, inner P": cascade(inner=cr.PID(1.5)),
    "cascade, filtered": cascade(smooth=(1 / (s + 1), "flow_sp")),
    "feedforward": wired(
        {
            "u": [(_PI, "r - y"), (-cr.fopdt(1, 5, 5) / LAG, "d")],
            "y": [(LAG, "u"), (cr.fopdt(1, 5, 5), "d")],
        }
    ),
    "smith": around({"p": [(1, "y"), (_UNDELAYED - LAG, "u")], "u": (cr.PID(1.5, 10), "r - p")}),
    "smith, model before a sum": around(
        {
            "p": [(1, "y"), (_UNDELAYED - LAG, "v")],
            "v": (cr.PID(1.5, 10), "r - p"),
            "u": (1, "v + 0.1*r"),
        }
    ),
    "imc": around({"m": (LAG, "u"), "u": (_Q / _UNDELAYED, "r - y + m")}),
    "imc, model before a sum": around(
        {"m": (LAG, "v"), "v": (_Q / _UNDELAYED, "r - y + m"), "u": (1, "v")}
    ),
    "imc as one block": around({"u": (_Q / _UNDELAYED / (1 - _Q * cr.delay(3.3)), "r - y")}),
    "observer": around(
        {
            "d_hat": [(_Q / _UNDELAYED, "y"), (-_Q * cr.delay(3.3), "u")],
            "u": [(0.5, "r - y"), (0.5, "r"), (-1, "d_hat")],
        }
    ),
    "state observer": around({"v": (_OBSERVER, "u, y"), "u": (1, "v + r")}, cr.fopdt(2, 10, 0.4)),
    "notch": around({"v": (cr.PID(2, 5), "r - y"), "u": (cr.notch(2, 0.02, 0.7), "v")}, _RESONANT),
    "resonant controller": around({"u": [(_PI, "r - y"), (0.02 * s / (s**2 + 0.01), "r - y")]}),
    "unstable controller": around(
        {"u": (cr.PID(1, 10) * (s + 0.03) / (s - 0.02), "r - y")}, cr.fopdt(2, 10, 1)
    ),
    "pi, then lag": around({"v": (cr.PID(0.7, 10), "r - y"), "u": ((s + 0.02) / (s + 0.002), "v")}),
    "pi times lag": around({"u": (_PI * (s + 0.02) / (s + 1e-4), "r - y")}),
    "leaky integrator": around({"u": (ct.ss(ct.tf([0.7, 0.07], [1, 1e-5])), "r - y")}),
    "damped resonance": around({"u": [(_PI, "r - y"), (_DAMPED, "r - y")]}),
    "mixed states": column({"u": (_MIXED, "r - y")}),
    "two loops": column({"u": (PIS, "r - y")}),
    "decoupler": column({"v": (PIS, "r - y"), "u": (_DECOUPLER, "v")}),
    "decoupler as one block": column(
        {"u": (_DECOUPLER * cr.matrix([[PIS[0], 0], [0, PIS[1]]]), "r - y")}
    ),
    "inverted decoupler as one block": cr.pid_loop(
        COLUMN, cr.decoupler(COLUMN, "inverted") * cr.matrix([[PIS[0], 0], [0, PIS[1]]])
    ),
    "inverted decoupler": column(
        {"v": ([cr.PID(0.3, 16.7), cr.PID(-0.08, 14.4)], "r - y"),
         "u": [(1, "v"), (cr.matrix([[0, _D12], [_D21, 0]]), "u")]}
    ),
}  # fmt: skip


def random_diagram(seed):
    """A cascade of one to three loops, each with some of a filter, a model and a feedforward."""
    rng = np.random.default_rng(seed)
    count, blocks, source, time = int(rng.integers(1, 4)), {}, "u + d", 0.0
    drive = "u"
    for k in range(count):
        gain = rng.choice([-1, 1]) * rng.uniform(0.3, 3)
        lag, delay = rng.uniform(2, 5) * 2.5**k, rng.uniform(0.2, 1.2)
        y, r = ("y", "r") if k == count - 1 else (f"x{k}", f"x{k}_sp")
        blocks[y], source, measured = (cr.fopdt(gain, lag, delay), source), y, y
        time = 2.5 * (time + delay + 0.3)
        if rng.random() < 0.4:
            measured = f"f{k}"
            blocks[measured] = (1 / (rng.uniform(0.1, 0.3) * s + 1), y)
        if rng.random() < 0.4:
            model = cr.fopdt(gain, lag, 0) - cr.fopdt(gain, lag, delay * rng.uniform(0.8, 1.2))
            blocks[f"p{k}"], measured = [(1, measured), (model, drive)], f"p{k}"
        td = rng.uniform(0.1, 0.3) * (rng.random() < 0.4)
        pid = cr.PID(lag / gain / time, lag, td, td / 2)
        blocks[drive] = [(pid if rng.random() < 0.6 else pid * 1.0, f"{r} - {measured}")]
        if not k and rng.random() < 0.5:
            forward = -rng.uniform(0.2, 1) * (rng.uniform(0.5, 2) * s + 1) / (s + 1)
            blocks[drive].append((forward * cr.delay(rng.uniform(0, 1)), "d"))
        drive = r
    return wired(blocks, ["y", *(f"x{k}" for k in range(count - 1))])


def cascade_of_kinds(seed):
    """A cascade of one to three loops, each with a P, PI, leaky or lag controller; and limits."""
    rng = np.random.default_rng(seed)
    count, blocks, limits = int(rng.integers(1, 4)), {}, {"u": (0, 100)}
    source = drive = "u"
    for k in range(count):
        y, r = ("y", "r") if k == count - 1 else (f"x{k}", f"x{k}_sp")
        lag, gain, error = 2 * 4.0**k, rng.uniform(1, 3), f"{r} - {y}"
        leak, slow = 10 ** rng.uniform(-8, -3), (5 * lag * s + 1) / (15 * lag * s + 1)
        kinds = [
            [(cr.PID(gain), error)],
            [(cr.PID(gain, lag), error)],
            [(gain * (s + 1 / lag) / (s + leak), error)],
            [(gain, error), (gain / lag / (s + leak), error)],
            [(10 * gain * (lag * s + 1) / (10 * lag * s + 1), error)],
            [(ct.ss(3 * cr.PID(gain, lag) * slow), error)],
            [(cr.PID(gain, 2 * lag), error), (gain / 2 / lag / (s + leak), error)],
        ]
        blocks[drive] = kinds[rng.integers(len(kinds))]
        if rng.random() < 0.3:
            blocks[f"v{k}"], blocks[drive] = blocks[drive], (1 / (0.1 * lag * s + 1), f"v{k}")
        blocks[y], source = (cr.fopdt(1, lag, 0.1 * lag), source), y
        limits |= {drive: (0, 100)} if rng.random() < 0.6 else {}
        drive = r
    return wired(blocks, ["y", *(f"x{k}" for k in range(count - 1))], "r", "y"), limits


def _shared(blocks, net, plant=("y",), **ranges):
    limits = {name: (0, 100) for name in blocks if name not in plant} | ranges
    blocks = {"v": (cr.PID(0.7, 10), "r - y"), **blocks, "y": (LAG, net)}
    return wired(blocks, plant, "r", "y"), limits


# Limited signals that share one integrator: the loop, and its limits.
SHARED = {
    "split range": _shared({"a": (1, "v"), "b": (-3, "v")}, "a - 0.33*b"),
    "sequenced": _shared({"a": (1, "v"), "b": (1, "v - a")}, "a + b"),
    "two ranges": _shared({"a": (1, "v"), "b": (1, "v")}, "a + b", a=(0, 50), b=(50, 100)),
    "three valves": _shared({"a": (1, "v"), "b": (2, "v"), "c": (-1, "v")}, "0.3*a + 0.3*b - c"),
    "one slow valve": _shared({"a": (1, "v"), "b": (-(s + 0.02) / (s + 0.005), "v")}, "a - b"),
    "inner loops": _shared(
        {
            "hot_sp": (1, "v"),
            "cold_sp": (-1, "v"),
            "a": (cr.PID(1.5, 2), "hot_sp - hot"),
            "b": (cr.PID(1.5, 2), "cold_sp - cold"),
            "hot": (cr.fopdt(1, 2, 0.5), "a"),
            "cold": (cr.fopdt(1, 2, 0.5), "b"),
        },
        "hot - cold",
        ["y", "hot", "cold"],
    ),
}
