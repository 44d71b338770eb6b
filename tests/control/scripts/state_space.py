"""A mass on a spring, with a late actuator. The state space stands on the left."""

import control as ct
import numpy as np

mass = ct.ss([[0, 1], [-4, -0.8]], [[0], [1]], [[1, 0]], 0)
late = ct.tf2ss(*ct.pade(0.3, 4))
lead = ct.ss(ct.tf([1, 1], [0.2, 1]))
closed = ct.feedback(mass * late, lead)
t = np.linspace(0, 3, 13)
response = ct.forced_response(closed, T=t, U=2 * t)
y = response.outputs
