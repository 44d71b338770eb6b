"""The named control structures, each a wiring of `interconnect`.

All have the inputs r (set point), d (load, added at the plant input) and n (noise, added to the
measurement), and the outputs y, u and e = r - y. The measured error is e - n.
"""

from ..systems._system import DelaySystem, SystemLike, as_system
from ._loop import Loop, Wire, interconnect
from ._pid import PID


def around_plant(
    plant: SystemLike, controller: dict[str, list[Wire]], extra_outputs: tuple[str, ...] = ()
) -> Loop:
    """Close `controller`, the blocks that make u, around the plant."""
    blocks = {
        "plant_input": [(1, "u + d")],
        "y": [(as_system(plant, "the plant"), "plant_input")],
        "e": [(1, "r - y")],
        **controller,
    }
    return interconnect(blocks, ("r", "d", "n"), ("y", "u", "e", *extra_outputs), "plant_input")


def acting_on(pid: SystemLike, error: str) -> list[Wire]:
    """The controller's blocks. Its one integrator acts on the error; b and c are feedforward."""
    wires: list[Wire] = [(as_system(pid, "the controller"), error)]
    if isinstance(pid, PID) and (pid.b, pid.c) != (1, 1):
        wires.append((DelaySystem(pid._set_point_correction()), "r"))
    return wires


def pid_loop(plant: SystemLike, pid: SystemLike) -> Loop:
    """The ordinary feedback loop, with inputs r, d, n and outputs y, u, e.

    Parameters
    ----------
    plant : system
        The process.
    pid : PID or system
        The controller. A `PID` keeps its set-point weights; any other system acts on the error.

    Examples
    --------
    >>> cr.pid_loop(cr.fopdt(1, 1, 0.3), cr.PID(1.5, ti=1))
    <Loop: r, d, n -> y, u, e>
    """
    return around_plant(plant, {"u": acting_on(pid, "e - n")})


def ipd_loop(plant: SystemLike, pid: PID) -> Loop:
    """The I-PD loop: only the integral term sees the set point (b = c = 0).

    Parameters
    ----------
    plant : system
        The process.
    pid : PID
        The gains, with integral action. Its own weights b and c are not used.

    Examples
    --------
    >>> loop = cr.ipd_loop(cr.ipdt(1, 1), cr.PID(0.5, ti=5))
    >>> print(loop["y", "r"])
    0.1 exp(-s) / (s^2 + (0.5 s + 0.1) exp(-s))
    """
    if not isinstance(pid, PID):
        raise TypeError(f"ipd_loop needs a ctrlrules.PID, not {type(pid).__name__}")
    if pid.ki == 0:
        raise ValueError(
            "an I-PD controller without integral action never sees the set point; give a finite ti"
        )
    return pid_loop(plant, pid._with(b=0, c=0))
