"""State feedback of an unstable plant, through a delay that SciPy puts in state space."""

import control as ct
import numpy as np
from scipy import signal

A, B = np.array([[0, 1], [4.0, 0]]), np.array([[0], [1.0]])
K = ct.place(A, B, [-2, -3])
pendulum = ct.ss(A, B, np.eye(2), 0, inputs="force", outputs=["angle", "rate"])
late = ct.ss(*signal.tf2ss(*ct.pade(0.1, 3)), inputs="u", outputs="force")
law = ct.ss([], [], [], [[1, *-K[0]]], inputs=["r", "angle", "rate"], outputs="u")
loop = ct.interconnect([pendulum, late, law], inputs="r", outputs=["angle", "rate"])
t, y = ct.step_response(loop["angle", "r"], np.linspace(0, 1, 6))
final = ct.step_info(loop)[0][0]["SteadyStateValue"]
