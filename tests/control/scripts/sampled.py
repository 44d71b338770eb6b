"""A delay of two and a half samples, under a digital gain."""

import control as ct
import numpy as np

plant = ct.tf(3, [2, 1]) * ct.tf(*ct.pade(1.25, 6))
held = ct.c2d(plant, 0.5, method="zoh")
t, y = ct.step_response(held, T=np.arange(12) * 0.5)
roots = ct.poles(ct.feedback(0.2 * held))
