"""Scripts as people write them. Each runs under both imports, and is exact under ours."""

import re
import warnings
from pathlib import Path

import control
import numpy as np
import pytest
from control import tf

from tests.control.reference import closed_response, delayed_response, margin, with_delay

SCRIPTS = Path(__file__).with_name("scripts")


def pi_loop(v):
    gain = tf(0.32, [1, 0])
    margins = [v[name] for name in ("gm", "pm", "wcg", "wcp")]
    yield v["y"], closed_response(gain, 1.5, gain, 1.5, v["t"])
    yield margins, [np.pi / 3 / 0.32, 90 - np.degrees(0.48), np.pi / 3, 0.32]


def matlab_style(v):
    gain, omega = tf(1.5, [1, 2, 0]), np.logspace(-1, 2, 7)
    for name, integrations in (("h", 0), ("y", 1), ("ramp", 2)):
        yield v[name], closed_response(gain, 0.5, gain, 0.5, v["t"], integrations)
    yield [v[name] for name in ("gm", "pm", "wcg", "wcp")], margin(with_delay(gain, 0.5))
    yield v["mag"], 1 / (omega * np.hypot(omega, 2))
    yield v["phase"], -np.pi / 2 - np.arctan(omega / 2) - 0.5 * omega
    yield v["gain"], 1


def convolved(v):
    curve = with_delay(v["pid"] * tf(1, [1, 1]), 0.25)
    yield [v[name] for name in ("gm", "pm", "wpc", "wgc")], margin(curve)
    near = 1j * v["wms"] * np.linspace(0.9, 1.1, 20001)
    yield v["sm"], np.abs(1 + curve(near)).min()


def state_space(v):
    yield v["y"], 2 * closed_response(v["mass"], 0.3, v["mass"] * v["lead"], 0.3, v["t"], 2)


def smith(v):
    yield v["y"], delayed_response(tf(2.4, [1, 2.4]), 2, v["t"])
    yield v["width"], 2.4 * np.sqrt(10**0.3 - 1)
    info = [v["info"][key] for key in ("RiseTime", "SettlingTime", "SettlingMin", "Undershoot")]
    yield info, [np.log(9) / 2.4, 2 + np.log(20) / 2.4, 0.9, 0]


def named_signals(v):
    tank, gain, t = v["tank"], v["tank"] * v["pi"], v["t"]
    from_r, from_d = closed_response(gain, 1, gain, 1, t), closed_response(tank, 0, gain, 1, t)
    yield v["y_from_r"], from_r
    yield v["u_from_d"], -closed_response(gain, 0, gain, 1, t)
    yield v["y_from_both"], from_r + 0.5 * from_d


def nyquist_count(v):
    curve, omega = with_delay(tf(80, [1, 2, 400]), 1), v["omega"]
    turns = -np.unwrap(np.angle(1 + curve(1j * np.linspace(0, 1000, 100_000))))[-1] / np.pi
    yield v["count"], round(turns)
    yield v["both"][0].complex, curve(1j * np.geomspace(1, 100, 9))
    yield v["phase"], -np.degrees(omega + np.arctan2(2 * omega, 400 - omega**2))


def sampled(v):
    yield v["y"], delayed_response(tf(3, [2, 1]), 1.25, v["t"])
    a, half = np.exp(-0.25), np.exp(-0.125)
    roots = np.roots([1, -a, 0, 0.6 * (1 - half), 0.6 * (half - a)])
    yield np.abs(v["roots"]).max(), np.abs(roots).max()


def two_delays(v):
    paths = (tf(1, [1, 1]), 0.4), (tf(-0.5, [3, 1]), np.sqrt(2))
    plant = sum(with_delay(*path)(1j * v["omega"]) for path in paths)
    yield v["y"], sum(delayed_response(*path, v["t"]) for path in paths)
    yield v["value"], 1 / (1 + 1.5 * plant)
    ones = np.ones(4)
    yield v["four"].frdata, np.array([[1.5 * plant, plant], [1.5 * ones, ones]]) / (1 + 1.5 * plant)


def pendulum(v):
    yield v["y"], closed_response(tf(1, [1, 0, -4]), 0.1, tf([5, 10], [1, 0, -4]), 0.1, v["t"])
    yield v["final"], 1 / 6


def wood_berry(v):
    lags, delays, t = v["lags"], v["delays"], v["t"]
    pairs = [[(lags[i][j], delays[i][j]) for j in (0, 1)] for i in (0, 1)]
    yield v["open_loop"], [[delayed_response(*pair, t) for pair in row] for row in pairs]
    yield v["held"], v["open_loop"]
    s = 1j * v["omega"]
    plant = np.array([[with_delay(*pair)(s) for pair in row] for row in pairs]).transpose(2, 0, 1)
    loop_gain = plant * np.array([each(s) for each in v["pis"]]).T[:, None]
    sensitivity = np.linalg.inv(np.eye(2) + loop_gain)
    yield v["sigma"], np.linalg.svd(sensitivity, compute_uv=False).T
    yield v["rga"][0, 0], 1 / (1 - 18.9 * 6.6 / (12.8 * 19.4))
    # Until the second loop's echo comes round, the top composition is that of a single loop.
    early, top = t[t <= 10], lags[0][0] * v["pis"][0]
    yield v["y"][0, 0, : early.size], closed_response(top, 1, top, 1, early)
    yield v["wired"], v["y"]


def lqr_delay(v):
    a, b, gain, x0, t = (v[name] for name in ("A", "B", "K", "x0", "t"))
    free, loop_gain = control.ss(a, x0[:, None], gain, 0), control.ss(a, b, gain, 0)
    angle = delayed_response(control.ss(a, x0[:, None], [[1, 0]], 0), 0, t, 0)
    path = control.ss(a, b, [[1, 0]], 0)
    yield v["y"][0], angle - closed_response(path * free, 0.15, loop_gain, 0.15, t, 0)
    yield v["both"][0], v["y"][0] + closed_response(path, 0.15, loop_gain, 0.15, t)
    yield [v[name] for name in ("gm", "pm", "wcg", "wcp")], margin(with_delay(loop_gain, 0.15))


CHECKS = [
    *(pi_loop, matlab_style, convolved, state_space, smith),
    *(named_signals, nyquist_count, sampled, two_delays, pendulum, wood_berry, lqr_delay),
]


def run(text, action):
    variables = {}
    with warnings.catch_warnings():
        warnings.simplefilter(action)
        warnings.simplefilter("ignore", FutureWarning)  # python-control's, for MATLAB's bode
        # It also uses what the newest Python and NumPy deprecate.
        warnings.filterwarnings("ignore", category=DeprecationWarning, module=r"control\.")
        exec(text, variables)
    return variables


def with_our_import(text):
    text, changes = re.subn(r"^(import|from) control\b", r"\1 ctrlrules.control", text, flags=re.M)
    assert changes == 1
    return text.replace("import ctrlrules.control\n", "import ctrlrules.control as control\n")


def test_every_script_is_checked():
    assert {path.stem for path in SCRIPTS.glob("*.py")} == {check.__name__ for check in CHECKS}


@pytest.mark.parametrize("check", CHECKS)
def test_one_changed_import_makes_a_script_exact(check):
    text = (SCRIPTS / f"{check.__name__}.py").read_text("utf-8")
    before, after = run(text, "ignore"), run(with_our_import(text), "error")
    for found, expected in check(after):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)
    assert not all(np.allclose(found, expected, 1e-6, 1e-6) for found, expected in check(before))
    for name, old in before.items():
        if isinstance(old, np.ndarray) and name not in ("roots", "x"):  # these count Padé's states
            assert np.shape(after[name]) == old.shape, name
        elif isinstance(old, control.TimeResponseData | control.FrequencyResponseData | dict):
            assert type(after[name]) is type(old)
