"""As it would be typed in MATLAB."""

from control.matlab import *

s = tf("s")
[n, d] = pade(0.5, 2)
G = series(tf(n, d), 1 / (s * (s + 2)))
closed = feedback(1.5 * G, 1)
y, t = step(closed, linspace(0, 5, 11))
ramp, _, x = lsim(closed, t, t)
h, _ = impulse(closed, t)
gm, pm, wcg, wcp = margin(1.5 * G)
mag, phase, omega = bode(G, logspace(-1, 2, 7), plot=False)
gain = dcgain(closed)
