"""The thresholds that decide whether a test is refused, or supports no gains.

Each is a judgement, for the reason that stands beside it: no sweep of any one of them is on record.
Those under "The response" were set together, with some of the default seeds of `benchmarks.field`.
That benchmark checks them as a set: 1 of its 300 default tests is refused, 2 of 300 on seeds that
had no part in the choice, and no accepted test gives an unstable loop. Its tests are open-loop and
whole, with no sensor fault. So it says nothing of the faults that the other groups look for, and
each of those names the tests that hold its cases.
"""

# The response (`diagnostics/_objections.py`).

# Rows of (deviance, share). A response is believed if it explains the output by this much deviance
# better than a load alone does, and the slow misfit is under this share of it. The stronger the
# evidence, the more misfit is borne.
BELIEVED = ((0.0, 0.15), (15.0, 0.22), (30.0, 0.35), (60.0, 0.7))
# Above this deviance, a response that is not believed is blamed on the fit and not on the noise.
# It chooses only the message.
CLEARLY_EXPLAINED = 30.0
# The likeliest model may leave a slow residual of this share of its response, as in the last row
# of BELIEVED. Beyond it, the load rivals the response.
MOST_UNEXPLAINED = 0.7
# A response must show in this many rows, and span this many counts of a coarse sensor. With fewer,
# its shape is not seen. The counts do not matter if the misfit is under the third share of one.
LEAST_ROWS, LEAST_COUNTS, EXACT_WITHIN_COUNT = 10, 3.5, 1 / 20
# If the plausible gains differ by more than this factor, any design is a guess. They are compared
# at this phase lag, in degrees, near which a loop would have its crossover.
WIDEST_GAIN_RATIO, CROSSOVER_PHASE_LAG = 8.0, 110.0
# The gain changes sign if a local gain is below this share of the mean. It is not zero, so that
# the scatter about a flat piece, as at a closed valve, does not count.
REVERSED_GAIN = -0.25

# Beyond the linear models (`diagnostics/_objections.py`; tests/identification/test_effects.py).

# A damping under this is at the least that the search allows, so the true one may be negative.
UNDAMPED = 0.007
# Beside a nonlinearity, the slow residual may be this share of the output. A fit that is poor by
# the same measure leaves the local models unknown.
MOST_BESIDE_A_NONLINEARITY = 0.2

# A jump of the sensor (`diagnostics/_objections.py`; tests/identification/test_sensor_jump.py).

# A response that is complete within these few rows could be a jump, which a smooth load cannot
# explain. It may then leave only this share, in place of MOST_UNEXPLAINED.
ROWS_OF_A_JUMP, MOST_UNEXPLAINED_BY_A_JUMP = 2.0, 0.25

# A model that waits for this share of the test may have taken a later event for the response. It is
# not believed if the output has meanwhile moved by the second share of that response.
SUSPECT_DELAY, MOVED_MEANWHILE = 0.25, 0.4

# Swapped columns and feedback (`diagnostics/_objections.py` and `_feedback.py`;
# tests/tuning/test_recommend.py and tests/identification/test_fit.py).

# The columns look swapped if a fit from the output to the input leaves under the first share of
# the input, and also either under the second share of what the forward fit leaves, or the forward
# response is under the third share of the output. A cause explains its effect far better.
BACKWARD_MISFIT, BACKWARD_ADVANTAGE, NO_FORWARD_RESPONSE = 0.3, 0.5, 0.05
# The loop is closed if knowing the output cuts the error in predicting the input's moves to this
# share. In an open loop it would cut nothing.
FEEDBACK_ERROR_RATIO = 0.63
# A set-point step is a move of the input this many times larger than the control law's usual
# error, which noise does not reach.
SET_POINT_JUMP = 8.0
# Where the loop cycles, it must also be this many times the input's usual move.
KICK_IN_A_CYCLE = 4.0

# An input that moves in steps of this share of its range, while the output never rests, is a
# staircase that someone made. A coarse sensor moves by less.
LEAST_STAIR = 0.1

# A stuck valve (`diagnostics/_valve.py`; tests/identification/test_causes.py).

# The input ramps if it travels this share of its range, and this many times its scatter.
LEAST_RAMP, STRAIGHT = 0.04, 24.0
# The output rests if its trend is within its noise or the first share of its range, and its scatter
# within its noise or the second.
AT_REST, MOST_SCATTER = 0.01, 0.02
# The valve is stuck if both hold for this share of the log. Of 200 simulated loops with a sound
# valve, most under a wandering load, none passed 0.18.
STUCK_SHARE = 0.2
# Ramps of the first share of the range, for the second of the log, show by themselves that a
# controller was running. A sine is not straight for so long.
LONG_RAMP, PLAINLY_STUCK = 0.2, 0.4
# Gains are given in spite of it if the valve is not plainly stuck, and the response leaves under
# this share of the output's spread.
MOST_LEFT_BY_FRICTION = 0.25
# The loop cycles if the input correlates this well with itself, a period later.
REGULAR_CYCLE = 0.4

# A window (`diagnostics/_onset.py` and `_objections.py`; tests/identification/test_window.py).

# The moves whose response begins within the rows must cause this share of the response. A tail
# alone fits a long delay with a small gain as well as a short delay with a large one.
LEAST_ONSET_SHARE = 0.1
# In a closed loop, a move under this share of the largest is the controller's own doing.
LEAST_DELIBERATE_MOVE = 0.25
# A response that begins later than this share of the rows' length after the move may be a load's.
# It is taken for one if the output has already moved by the second share of it.
LONG_WAIT, MOVED_ALREADY = 0.1, 0.5
# Two responses are alike within this share of what the model leaves, or the second of their size.
# The rows then cannot tell which of several equal steps they answer.
ALIKE_OF_MISFIT, ALIKE_OF_RESPONSE = 0.5, 0.02
# The rows that were cut off speak for a rival if it leaves this share of the best model's error.
# It is well under 1, since those rows may hold a fault.
CLEARLY_CLOSER = 0.7
# Where a window begins before the process is at rest, that motion may be this share of the response
# to one step. Beyond it, a level that stops ramping can pass for a lag of the opposite sign.
MOST_FREE_MOTION = 0.5

# Several inputs (`multivariable/`; tests/identification/test_matrix_fit.py).

# Inputs are refused if the others explain all but this share of one's variance: that little is
# rounding, or a row's difference in timing.
COLLINEAR = 1e-3
# Each element takes this many rows at the least: one for each parameter, and as many to judge by.
ROWS_PER_INPUT = 8
