"""Simulated sweeps, and the files that analysers would make of them."""

import numpy as np

HERTZ = np.geomspace(10, 1e5, 81)
OMEGA = 2 * np.pi * HERTZ
S = 1j * OMEGA
STAGE = 4 * np.exp(-4e-6 * S) / (S / 2000 + 1)
LOOP = 1.5 * (1 + 3000 / S) * STAGE


def db(response):
    return 20 * np.log10(np.abs(response))


def deg(response):
    return np.angle(response, deg=True)


def table(header, *columns, delimiter=","):
    rows = (delimiter.join(f"{value:.7g}" for value in row) for row in zip(*columns, strict=True))
    return "\n".join([*filter(None, [header]), *rows]) + "\n"


def bode(response, header="Frequency (Hz),Gain (dB),Phase (deg)"):
    return table(header, HERTZ, db(response), deg(response))


def _ltspice(cell):
    rows = (f"{f:.14e}\t{cell(x)}" for f, x in zip(HERTZ, -LOOP, strict=True))
    return "\r\n".join(["Freq.\tV(out)/V(fb)", *rows, ""]).encode("cp1252")


_SETTINGS = ["Instrument Name,Simulated", "DUT Input Source,CH2", "DUT Output Source1,CH1"]
_SETTINGS += ["Start Frequency,10Hz", "Stop Frequency,100000Hz", "Sweep Time,12", "Points,81"]
_RULE = "-" * 40
_PARTS = (-LOOP).real, (-LOOP).imag
# Each holds LOOP, or its negative.
ANALYSERS = {
    "bode100": table(
        'Frequency (Hz),Output level (dBm),"Trace 1: Gain: Real ","Trace 1: Gain: Imaginary ",'
        'Trace 1: Gain: Magnitude (dB),"Trace 2: Gain: Real ","Trace 2: Gain: Imaginary ",'
        "Trace 2: Gain: Phase (deg)",
        *(HERTZ, np.linspace(0, -20, 81), *_PARTS, db(LOOP), *_PARTS, deg(-LOOP)),
    ),
    "bode100-halves": table(
        "Frequency (Hz);Trace 1: Gain: Magnitude (dB);Trace 2: Gain: Phase (°)",
        *(HERTZ, db(LOOP), deg(-LOOP)),
        delimiter=";",
    ).replace(".", ","),
    "bode100-old": table(
        f"{_RULE}\nStart Frequency: 10 Hz\nLevel: -20,00 dBm\nReceiver Bandwidth: 30 Hz\n{_RULE}\n"
        "Frequency (Hz),TR1: Gain (Real),TR1: Gain (Imag),TR1: Gain (dB),"
        "TR2: Gain (Real),TR2: Gain (Imag),TR2: Gain (Degree)",
        *(HERTZ, *_PARTS, db(LOOP), *_PARTS, deg(-LOOP)),
    ),
    "siglent": bode(
        -LOOP,
        "\n".join([*_SETTINGS, "Bode Data", "Number of Points,81"])
        + "\nFrequency(Hz),CH1 Amplitude(dB),CH1 Phase(Deg)",
    ),
    "sfra": table(
        "Frequency (Hz),OL Magnitude (dB),OL Phase (deg),Plant Magnitude (dB),Plant Phase (deg)",
        *(HERTZ, db(LOOP), deg(LOOP), db(STAGE), deg(STAGE)),
    ),
    "with-level": table(
        "#,Frequency (Hz),Amplitude (Vpp),Gain (dB),Phase (°)",
        *(np.arange(1, 82), HERTZ, np.linspace(1, 0.1, 81), db(LOOP), deg(-LOOP)),
    ),
    "ltspice": _ltspice(lambda x: f"({db(x):.14e}dB,{deg(x):.14e}°)"),
    "ltspice-cartesian": _ltspice(lambda x: f"{x.real:.14e},{x.imag:.14e}"),
}


def random_loop(seed, noise=0.01):
    """Return the frequencies and a noisy sweep of a loop gain that crosses over at 1 rad/s."""
    rng = np.random.default_rng(seed)
    low, high = -rng.uniform(1, 3), rng.uniform(0.7, 2)
    omega = np.logspace(low, high, int((high - low) * rng.integers(10, 60)))
    s = 1j * np.append(omega, 1)
    loop = np.exp(-s * rng.uniform(0, 0.6)) / (s * 10 ** rng.uniform(-2, 0) + 1)
    slow = 10 ** rng.uniform(-2.5, -0.3)
    loop *= [1 / s, (s + slow) / s**2, (s + 0.3) / s / (s + slow), 1 / (s + slow / 10)][seed % 4]
    if rng.random() < 0.4:
        natural, damping = 10 ** rng.uniform(-1, 1.3), 10 ** rng.uniform(-1.7, -0.3)
        loop /= (s / natural) ** 2 + 2 * damping * s / natural + 1
        loop *= (s / natural + 1) ** 2 if natural < 2 else 1
    if rng.random() < 0.25:
        loop *= 1 - s / rng.uniform(3, 20)
    scatter = noise * (rng.normal(size=omega.size) + 1j * rng.normal(size=omega.size))
    return omega, loop[:-1] / abs(loop[-1]) * (1 + scatter)
