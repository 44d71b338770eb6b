"""A PI around a lag with dead time."""

import control as ct
import numpy as np

num, den = ct.pade(1.5, 3)
plant = ct.tf([2], [5, 1]) * ct.tf(num, den)
pi = 0.8 * ct.tf([5, 1], [5, 0])
t, y = ct.step_response(ct.feedback(pi * plant, 1), T=np.linspace(0, 15, 16))
gm, pm, wcg, wcp = ct.margin(pi * plant)
