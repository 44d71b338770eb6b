"""A Smith predictor, with a high order to be safe."""

import numpy as np
from control import bandwidth, feedback, minreal, pade, step_info, step_response, tf

model = tf([1], [1, 1])
delay = tf(*pade(2, 20))
pi = tf([2.4, 2.4], [1, 0])
controller = feedback(pi, model * (1 - delay))
closed = minreal(feedback(controller * model * delay), verbose=False)
t, y = step_response(closed, np.linspace(0, 6, 13))
width = bandwidth(closed)
info = step_info(closed, T=10, SettlingTimeThreshold=0.05)
