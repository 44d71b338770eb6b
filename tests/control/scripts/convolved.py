"""First-order Padé, multiplied into the coefficients."""

import control
import numpy as np

pade_num, pade_den = control.pade(0.25)
plant = control.TransferFunction(np.convolve([1], pade_num), np.convolve([1, 1], pade_den))
pid = 1.5871 * (1 + control.tf(1, [1.0713, 0]) + control.tf([0.065, 0], [0.0065, 1]))
gm, pm, sm, wpc, wgc, wms = control.stability_margins(plant * pid)
