"""The generated C in 32-bit floats, at sample times far shorter than its slow states."""

import math
import subprocess

import numpy as np
import pytest

import ctrlrules as cr
from tests.export.test_code import COMPILER, FLOAT, needs_c

pytestmark = needs_c

# It closes the loop around y' = (gain (u - 40 + load) - leak (y - 200))/lag, in long doubles. The
# controller takes over at u = 40 and y = 200, and the load comes at half time.
MAIN = """
#include <stdio.h>
#include <stdlib.h>
#include "loop.c"
int main(int count, char **words)
{
    static loop_state c;
    static long double line[10000];
    long double v[9], x = 0;
    for (int i = 1; i < count; i++) v[i - 1] = strtold(words[i], NULL);
    const long double gain = v[0], leak = v[1], lag = v[2], h = v[4], r = 200 + v[6];
    const long delay = (long)(v[3] / h + 0.5L), samples = (long)(v[5] / h + 0.5L);
    loop_init(&c);
    loop_reset(&c, (loop_real)(200 + v[8]), 200, 40);
    for (long k = 0; k <= samples; k++) {
        const long double u = loop_step(&c, (loop_real)r, (loop_real)(200 + x));
        if (k % (samples / 200) == 0) printf("%.12Lg %.12Lg\\n", x, u);
        line[k % 10000] = u - 40 + (2 * k > samples ? v[7] : 0);
        x += h * (gain * line[(k + 10000 - delay) % 10000] - leak * x) / lag;
    }
    return 0;
}
"""
OVEN, TANK = (2, 1, 480, 2), (1, 0, 100, 2)  # gain, leak, lag and delay
LAG, RAMP = cr.fopdt(2, 480, 2), cr.ipdt(0.01, 2)
_LEAD = cr.tf([2 * 80 + 2 + 100, 1], [6400, 160, 1])
# The plant, the controller, and the options of its export.
SLOW = {
    "pi": (OVEN, cr.PID(2, 480), {}),
    "imc, integrator": (TANK, cr.imc_loop(RAMP, 80), {}),
    "filters": (OVEN, cr.PID(2, 300, 60, 200, b=0.5, c=1, output_filter=60), {}),
    "rate limit": (OVEN, cr.PID(2, 480), {"rate_limit": 0.13}),
    "rate limit, filter": (OVEN, cr.PID(2, 480, output_filter=20), {"rate_limit": 0.13}),
    "limit": (OVEN, cr.PID(8, 300, output_filter=20), {"limits": (0, 46)}),
    "imc": (OVEN, cr.imc_loop(LAG, 200), {}),
    "imc, two lags": (OVEN, cr.imc_loop(cr.sopdt(2, 400, 80, 2), 150), {}),
    "smith": (OVEN, cr.smith_loop(LAG, cr.PID(2, 480), filter=100.0), {}),
    "smith, integrator": (TANK, cr.smith_loop(RAMP, cr.PID(1), filter=_LEAD), {}),
    "dob": (TANK, cr.dob_loop(RAMP, cr.PID(1, td=20, filter_time=10)), {}),
}


def written(folder, controller, **options):
    """The plant is one whose margins are not checked, for speed."""
    out = cr.export(controller, "c", 0.001, name="loop", plant=cr.feedback(LAG), **options)
    (folder / "loop.c").write_text(out.code)
    (folder / "main.c").write_text(MAIN)


def response(folder, plant, flags, duration=200, step=10, load=-2, gap=0):
    """y - 200 and u, at 201 times. `gap` is the error at which the controller is reset."""
    subprocess.run([COMPILER, "-O1", *flags, "main.c", "-o", "main"], cwd=folder, check=True)
    numbers = map(str, [*plant, 0.001, duration, step, load, gap])
    done = subprocess.run([folder / "main", *numbers], capture_output=True, text=True, check=True)
    return np.array(done.stdout.split(), dtype=float).reshape(-1, 2).T


@pytest.mark.parametrize("how", ["macro", "32-bit double", "fast math"])
def test_a_slow_integral_takes_all_of_the_error_away(how, tmp_path):
    """ti = 480 s at 1 ms. The PI cancels the lag, so the error falls as exp(-t/120 s)."""
    written(tmp_path, cr.PID(2, 480))
    flags = [FLOAT, "-Ofast"] if how == "fast math" else [FLOAT]
    if how == "32-bit double":  # as on an 8-bit board
        text = (tmp_path / "loop.c").read_text()
        (tmp_path / "loop.c").write_text(text.replace("double", "float").replace("DBL_", "FLT_"))
        flags = ["-fsingle-precision-constant"]
    y, _ = response(tmp_path, (2, 1, 480, 0), flags, duration=1800, load=0)
    assert y == pytest.approx(-10 * np.expm1(-np.linspace(0, 1800, 201) / 120), abs=1e-4)


@pytest.mark.parametrize("name", SLOW)
@pytest.mark.slow_but_every(6)
def test_no_slow_state_is_lost(name, tmp_path):
    """The measurement's last bit is 1.5e-5 at 200. Nothing else may show."""
    plant, controller, options = SLOW[name]
    written(tmp_path, controller, **options)
    gap = 10 * (name in ("dob", "smith, integrator"))  # these glide to the set point
    (y, u), (y_64, u_64) = (response(tmp_path, plant, each, gap=gap) for each in ([FLOAT], []))
    assert np.ptp(y_64) > 0.3
    assert y == pytest.approx(y_64, abs=1.5e-5) and u == pytest.approx(u_64, abs=1e-4)


def test_a_rate_limit_below_the_outputs_last_bit_is_kept(tmp_path):
    """It allows 1e-6 in a sample, and the last bit of 40 is 4e-6."""
    written(tmp_path, cr.PID(2, 480), rate_limit=0.001)
    _, u = response(tmp_path, OVEN, [FLOAT], load=0)
    assert u == pytest.approx(40 + 0.001 * np.arange(201), abs=1e-5)


def test_imc_holds_an_integrator_at_its_set_point(tmp_path):
    """It runs on differences of the error, so any bias in their rounding would be a drift."""
    written(tmp_path, cr.imc_loop(RAMP, 5))
    y, u = response(tmp_path, TANK, [FLOAT], duration=300)
    assert math.isclose(y[-1], 10, abs_tol=1e-4) and math.isclose(u[-1], 42, abs_tol=1e-2)


def test_files_that_disagree_on_the_type_do_not_link(tmp_path):
    written(tmp_path, cr.PID(2, 480))
    subprocess.run([COMPILER, FLOAT, "-c", "loop.c"], cwd=tmp_path, check=True)
    link = [COMPILER, "-DLOOP_DECLARATIONS_ONLY", "main.c", "loop.o"]
    done = [
        subprocess.run(link + each, cwd=tmp_path, capture_output=True) for each in ([FLOAT], [])
    ]
    assert [each.returncode != 0 for each in done] == [False, True]
