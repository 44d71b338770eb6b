"""ESPHome's PID climate (components/pid, up to release 2026.10).

u = kp e + ki ∫e dt - kd dPV/dt, with e = SP - PV, from -1 to 1, in °C and seconds. It runs at each
update of the sensor. A mean of N derivatives lags by (N - 1)/2 samples, and stands in for a filter.
A mean of outputs lags likewise. Only min_integral and max_integral stop the integral's windup.
"""

from ..._support import check
from ...loops import PID
from .._numbers import in_words
from .._running import Running
from .._setup import Setup
from .._target import Given, Sheet, Target, sign_of
from ._checks import float_hazards
from ._gains import GainSettings, gain_units

_GAINS = GainSettings(("kp", "ki", "kd"), gain_units("full output", "degC"), full_scale=1)
_SAMPLES, _OUTPUT_SAMPLES = "derivative_averaging_samples", "output_averaging_samples"
_MOST_SAMPLES = 10**9


def _write(pid: PID, setup: Setup) -> Sheet:
    sign = sign_of(pid)
    output = "heat_output" if sign > 0 else "cool_output"
    gains = _GAINS.write(pid, setup, sign)
    count = round(1 + 2 * pid.filter_time / setup.step()) if pid.kd else 1
    low, high = sorted(sign * end for end in setup.scaled_limits(1))
    rows = {
        **gains,
        _SAMPLES: (count, "samples"),
        "min_integral": (low, "of full output"),
        "max_integral": (high, "of full output"),
    }
    sheet = Sheet(rows, action=f"positive gains and {output}", keeps_error=True)
    sheet.instructions += [
        f"connect the actuator as {output}",
        f"the sensor must update {setup.every()}",
        f"leave {_OUTPUT_SAMPLES} at 1, and set no deadband. A filter on the sensor must be a part "
        "of the model",
    ]
    if setup.narrower_limits:
        sheet.instructions.append(
            f"limit the actuator: {in_words(setup.scaled_limits(1))} of full "
            "output. The settings above limit only the integral, and an output's min_power and "
            "max_power would scale the gains"
        )
    sheet.unconfirmed.append("that releases after 2026.10 have the same equation")
    return sheet


def _mean(given: Given, key: str, needed: object, setup: Setup) -> tuple[int, float]:
    """Return how many samples are averaged, and the lag of that."""
    count = given.number(key, "1 if it is not set", needed)
    count = check.whole(count, key, 1, _MOST_SAMPLES) if needed else 1
    return count, (count - 1) * setup.step() / 2 if count > 1 else 0.0


def _integral_remarks(given: Given, sign: int) -> list[str]:
    """Return a remark for each limit of the integral that is not that of the one actuator."""
    low = given.optional("min_integral", -1.0, signed=True)
    high = given.optional("max_integral", 1.0, signed=True)
    idle, full = ("min_integral", "max_integral")[::sign]
    least, most = sorted((sign * low, sign * high))
    remarks = []
    if most < 1:
        remarks.append(f"{full} keeps the integral from full output, so an error may remain")
    if least > 0:
        remarks.append(f"{idle} keeps the integral from zero output, so an error may remain")
    elif least < 0:
        remarks.append(
            f"with only one actuator, the integral winds up while that is off; set {idle} to 0"
        )
    return remarks


def _read(given: Given, setup: Setup) -> Running:
    sign = setup.action()
    kp, ki, kd = _GAINS.read(given, setup, sign)
    count, lag = _mean(given, _SAMPLES, kd, setup)
    outputs, output_lag = _mean(given, _OUTPUT_SAMPLES, given.has(_OUTPUT_SAMPLES), setup)
    remarks = _integral_remarks(given, sign)
    pid = PID.from_parallel(kp, ki, kd, lag, c=float(not kd), output_filter=output_lag)
    return Running(
        pid,
        setup.sample_time,
        averaged=count,
        output_averaged=outputs,
        remarks=tuple(remarks if ki else ()),
        hazards=float_hazards(pid, setup.sample_time, setup),
    )


TARGET = Target("esphome", "ESPHome's PID climate", _write, _read, sets_filter=True)
