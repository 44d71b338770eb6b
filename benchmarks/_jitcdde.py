"""The same step response from jitcdde, a compiled general solver for delay equations."""

import time
import warnings

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from ._loops import Case


def report(case: Case, times: NDArray, exact: NDArray) -> str:
    """Its time, its compile time and its error."""
    try:
        from jitcdde import jitcdde, t, y
    except ImportError:
        return "not installed"
    above, below = case.terms()
    if any(np.size(np.trim_zeros(num, "f")) >= below.size for num in above.values()):
        return "neutral: not run"
    a, b = signal.tf2ss([1], below)[:2]
    rows = {d: np.pad(num, (below.size, 0))[-len(a) :] / below[0] for d, num in above.items()}
    # The states are those of 1/den, driven by the error; the output reads them one delay late.
    output = sum(c * y(k, t - d) for d, row in rows.items() for k, c in enumerate(row))
    slopes = [sum(a[i, k] * y(k) for k in range(len(a))) for i in range(len(a))]
    slopes[0] += b[0, 0] * (1 - output)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.perf_counter()
        solver = jitcdde(slopes, max_delay=max(rows) + case.horizon, verbose=False)
        solver.compile_C(simplify=False, verbose=False)
        compiled = time.perf_counter()
        solver.constant_past(np.zeros(len(a)))
        solver.set_integration_parameters(atol=1e-12, rtol=1e-9, first_step=1e-6, min_step=1e-14)
        solver.adjust_diff(1e-9)
        solver.integrate(times[-1])
        past = solver.get_state()
        found = sum(past.get_state(times - d) @ row for d, row in rows.items())
        done = time.perf_counter()
    error = np.abs(found - exact).max()
    return f"{1e3 * (done - compiled):.0f} ({compiled - start:.1f}), {error:.0e}"
