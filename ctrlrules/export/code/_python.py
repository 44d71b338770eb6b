"""The controller in Python, with the standard library alone. It follows `sampled` line by line."""

from ._program import Program, filled, literal, table_texts

_TEMPLATE = '''\
$header
#
# Call step once in each sample:
#
#     loop = Controller()
#     loop.reset(r, y, u)    if the plant is running, with the output u
#     u = loop.step(r, y)    r is the set point, and y the measurement

import math

$constants
@
@STATES = $states
@DEPTH = $depth
@# A window is the sum of the outputs from `first` to `last` samples ago.
@WINDOWS = [
@$window_rows
@]
@# The models and filters: each row has the weights of the states, r, y and the windows.
@WEIGHTS = [
@$rows
@]
@# The same values at rest, for a set point that is 1 above the measurement.
@REST = [
@$rest
@]


def _finite(*values):
    if not all(map(math.isfinite, values)):
        raise ValueError(f"the values must be finite, not {values}; skip this sample")
    return [float(value) for value in values]


def _within(x, low, high):
    return min(max(x, low), high)


class Controller:
    """It starts in auto, from an output of 0. `output` is the last output."""

    def __init__(self):
        self.output = self._manual_output = self._last_r = self._last_y = 0.0
        self._integral = self._derivative = self._filtered = 0.0
        self._is_manual = self._has_started = self._takes_over = False
@        self._start(0.0, 0.0, 0.0)
@
@    def _start(self, r, y, u):
@        self._y_rest, self._u_rest = y, u
@        self._gap = GLIDES * (r - y)  # the part of the set point that is not followed yet
@        self._states = [(r - y - self._gap) * value for value in REST[:STATES]]
@        self._past, self._latest = [0.0] * DEPTH, 0  # a ring of past outputs
@
@    def _predict(self, r, y):
@        """One sample of the models and filters: what the PID is to see, and the offset.
@
@        All three are changes from the operating point.
@        """
@        values = [*self._states, r - self._gap - self._y_rest, y - self._y_rest]
@        for first, last in WINDOWS:
@            ages = range(first, last + 1)
@            values.append(sum(self._past[(self._latest + age - 1) % DEPTH] for age in ages))
@        found = [sum(row[i] * value for i, value in enumerate(values)) for row in WEIGHTS]
@        self._states = [state + found[i] for i, state in enumerate(self._states)]
@        return found[STATES:]

    def reset(self, r=0.0, y=0.0, u=0.0):
        """Put the controller at rest at this set point, measurement and output."""
        r, y, u = _finite(r, y, u)
        added = 0.0  # to the PID's output
@        self._start(r, y, u)
@        r, y, offset = self._predict(r, y)
@        added = u + offset
        self._has_started, self._last_r, self._last_y, self.output = True, r, y, u
        self._derivative, self._filtered = 0.0, u - added
        self._integral = u - added - KP * (WEIGHT_P * r - y)

    def manual(self, u=None):
        """Hold the output at u, within the limits. The default is the last output."""
        (self._manual_output,) = _finite(self.output if u is None else u)
        self._is_manual = True

    def auto(self):
        """Return to automatic control, without a bump."""
        if self._is_manual and not self._has_started:
            self._integral = self._filtered = self.output = self._manual_output
            self._takes_over = True
        self._is_manual = False

    def step(self, r, y):
        """The output for one sample. A value that is not finite raises, and changes nothing."""
        r, y = _finite(r, y)
        h = SAMPLE_TIME
        share = h / (OUTPUT_FILTER + h)
        added = 0.0  # to the PID's output
@        if not self._has_started:
@            held = _within(self._manual_output, LOW, HIGH)
@            is_held = self._is_manual or self._takes_over
@            self.reset(r if is_held else y, y, held if is_held else 0.0)
@        if self._is_manual:
@            self._gap = GLIDES * (r - y)
@        r, y, offset = self._predict(r, y)
@        added = self._u_rest + offset

        # The PID, by backward differences.
        proportional = KP * (WEIGHT_P * r - y)
        if not self._has_started:
            self._last_r, self._last_y = r, y
            if self._takes_over:
                self._integral -= proportional
        change = KD * (WEIGHT_D * (r - self._last_r) - (y - self._last_y))
        self._derivative = (FILTER_TIME * self._derivative + change) / (FILTER_TIME + h)
        gained = KI * h * (r - y)
        unfiltered = proportional + self._integral + gained + self._derivative
        self._filtered += share * (unfiltered - self._filtered)
        wanted = self._filtered + added

        # The mode and the limits.
        output = self._manual_output if self._is_manual else wanted
        if self._has_started:
            output = _within(output, self.output - LARGEST_MOVE, self.output + LARGEST_MOVE)
        output = _within(output, LOW, HIGH)

        # The integral and the output filter follow the real output.
        if self._is_manual:
            self._filtered = output - added
            self._integral = self._filtered - proportional - self._derivative
        else:
@            glide = FADING * self._gap
@            self._gap -= glide
@            r += glide  # so that the next derivative does not see it
@            self._integral -= FADING * self._integral
            self._integral += gained + TRACKING * ((output - wanted) / share)
            self._filtered += output - wanted
@        self._latest = (self._latest - 1) % DEPTH
@        self._past[self._latest] = output - self._u_rest - WITHHELD * offset
        self._has_started, self._last_r, self._last_y, self.output = True, r, y, output
        return output
'''


def source(program: Program, name: str, header: list[str]) -> str:
    """Return the Python file. Its class is always `Controller`, since the file has the name."""
    constants = (
        f"{each.name.upper()} = {literal(each.value, 'math.inf')}  # {each.meaning}"
        for each in program.constants
    )
    return filled(
        _TEMPLATE,
        program,
        header="\n".join(f"# {line}".rstrip() for line in header),
        constants="\n".join(constants),
        **table_texts(program.structure, "[]", "# {}"),
    )
