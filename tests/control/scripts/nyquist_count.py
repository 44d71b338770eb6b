"""A resonance that a low order puts at the wrong phase."""

import control as ct
import numpy as np

resonance = ct.zpk([], np.roots([1, 2, 400]), 80)
loop_gain = ct.series(ct.ss(ct.tf(*ct.pade(1, 5))), resonance)
count = ct.nyquist_response(loop_gain).count
both = ct.frequency_response([loop_gain, resonance], omega_limits=[1, 100], omega_num=9)
figure = ct.bode_plot([loop_gain, resonance], dB=True, omega_limits=[1, 100])
omega, phase = figure.lines[1, 0][0].get_data()
