"""Two paths with their own delays, and the sensitivity written as a formula."""

import control as ct
import numpy as np

s = ct.TransferFunction.s
fast = 1 / (s + 1) * ct.tf(*ct.pade(0.4, 3))
slow = ct.tf(*ct.pade(np.sqrt(2), 4, 3)) * 0.5 / (3 * s + 1)
plant = ct.parallel(fast, -slow)
t, y = ct.step_response(plant, np.linspace(0, 5, 11))
sensitivity = 1 / (1 + 1.5 * plant)
omega = np.array([0.1, 1, 10, 100])
value = sensitivity(1j * omega)
four = ct.gangof4_response(plant, ct.tf(1.5, 1), omega=omega)
