"""The distillation column of Wood and Berry under two PI controllers."""

import control as ct
import numpy as np

lags = [
    [ct.tf(12.8, [16.7, 1]), ct.tf(-18.9, [21, 1])],
    [ct.tf(6.6, [10.9, 1]), ct.tf(-19.4, [14.4, 1])],
]
delays = [[1, 3], [7, 3]]
G = ct.combine_tf([[lags[i][j] * ct.tf(*ct.pade(delays[i][j], 2)) for j in (0, 1)] for i in (0, 1)])
rga = ct.dcgain(G) * np.linalg.inv(ct.dcgain(G)).T

t = np.linspace(0, 40, 51)
open_loop = ct.step_response(G, t).outputs
held = ct.step_response(ct.c2d(ct.ss(G), t[1]), t).outputs

pis = [0.375 * ct.tf([8.29, 1], [8.29, 0]), -0.075 * ct.tf([23.6, 1], [23.6, 0])]
K = ct.append(*pis)
L = ct.ss(G) * ct.ss(K)
T = ct.feedback(L, np.eye(2))
y = ct.step_response(T, t).outputs

omega = np.logspace(-2, 1, 30)
sigma = ct.singular_values_response(np.eye(2) - T, omega).magnitude[:, 0]

plant = ct.ss(G, inputs=["u[0]", "u[1]"], outputs=["y[0]", "y[1]"], name="column")
controller = ct.ss(K, inputs=["e[0]", "e[1]"], outputs=["u[0]", "u[1]"], name="pi")
error = ct.summing_junction(["r", "-y"], "e", dimension=2)
loop = ct.interconnect([plant, controller, error], inputs="r", outputs="y")
wired = ct.step_response(loop, t).outputs
