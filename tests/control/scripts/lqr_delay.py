"""An LQR gain for an inverted pendulum, tried on an actuator that is late."""

import control as ct
import numpy as np

A, B = np.array([[0, 1], [4, -0.2]]), np.array([[0], [1]])
plant = ct.ss(A, B, np.eye(2), 0)
K, _, _ = ct.lqr(plant, np.diag([10, 1]), 1)

actuator = ct.tf2ss(*ct.pade(0.15, 2))
late = ct.series(actuator, plant)
gm, pm, wcg, wcp = ct.margin(K * late)

closed = ct.feedback(late, K)
x0, t = np.array([0.2, -0.1]), np.linspace(0, 1.5, 16)
start = np.concatenate([np.zeros(actuator.nstates), x0])
_, y = ct.initial_response(closed, t, start)
_, both = ct.forced_response(closed, t, np.ones(t.size), X0=start)
