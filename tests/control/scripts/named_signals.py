"""A loop that is wired by the names of its signals."""

import control as ct
import numpy as np

late = ct.tf(*ct.pade(1, 5), inputs="u", outputs="v", name="pipe")
tank = ct.tf([1], [4, 1], inputs="w", outputs="y", name="tank")
pi = ct.tf([2, 0.6], [1, 0], inputs="e", outputs="u", name="pi")
error = ct.summing_junction(inputs=["r", "-y"], output="e")
load = ct.summing_junction(inputs=["v", "d"], output="w")
loop = ct.interconnect([late, tank, pi, error, load], inputs=["r", "d"], outputs=["y", "u"])
t = np.linspace(0, 8, 17)
steps = ct.step_response(loop, t)
y_from_r, u_from_d = steps.outputs["y", "r"], steps.outputs["u", "d"]
y_from_both = ct.input_output_response(loop, t, [np.ones_like(t), 0.5]).outputs[0]
