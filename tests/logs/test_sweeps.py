"""`read_frd` returns the response from which each file was written, or asks."""

import gzip
import io

import control as ct
import numpy as np
import pytest
from scipy.io import savemat

import ctrlrules as cr
from ctrlrules.logs import QuestionError, SweepFoundError, read_sweep, trace_names
from ctrlrules.logs.sweeps._gain_phase import minimum_phase
from tests.logs.swept import (
    ANALYSERS,
    HERTZ,
    LOOP,
    OMEGA,
    STAGE,
    S,
    bode,
    db,
    deg,
    random_loop,
    table,
)

RAD = np.unwrap(np.angle(LOOP))


def file(text):
    return io.BytesIO(text if isinstance(text, bytes) else text.encode())


def assert_holds(data, response=LOOP, omega=OMEGA):
    assert isinstance(data, ct.FrequencyResponseData)
    np.testing.assert_allclose(data.omega, omega, rtol=1e-5)
    np.testing.assert_allclose(data.frdata[0, 0], response, rtol=1e-4)


def codes(data):
    return {each.code for each in data.warnings}


def asked(source, **choices):
    with pytest.raises(QuestionError) as caught:
        cr.read_frd(file(source) if isinstance(source, str) else source, **choices)
    return caught.value.guess


def swept(omega, response):
    return {"omega": omega, "dB": db(response), "deg": deg(response)}


@pytest.mark.parametrize("name", ANALYSERS)
def test_an_analysers_file_gives_the_loop_gain(name):
    data = cr.read_frd(file(ANALYSERS[name]))
    assert_holds(data)
    assert ("inverted" in codes(data)) == (name != "sfra")
    assert "loop-gain" in codes(data)
    assert {each.severity for each in data.warnings} == {"note"}


@pytest.mark.parametrize("name", ANALYSERS)
def test_the_log_reader_hands_a_sweep_on_without_reading_it_twice(name):
    with pytest.raises(SweepFoundError, match="read_frd") as caught:
        cr.read_log(file(ANALYSERS[name]))
    assert_holds(read_sweep(caught.value.source, "loop"))


def _cells(form, *columns, header="Frequency,Gain,Phase"):
    return "\n".join([header, *(form.format(*row) for row in zip(*columns, strict=True))])


_PREFIXED = [f"{f / 1e3:.7g} kHz" if f >= 1e3 else f"{f:.7g} Hz" for f in HERTZ]
LAYOUTS = {
    "kHz": table("f [kHz],|L|,phi [rad]", HERTZ / 1e3, abs(LOOP), RAD),
    "MHz": table("freq_MHz,mag_db,phase_deg", HERTZ / 1e6, db(LOOP), np.degrees(RAD)),
    "mHz": table("freq/mHz,Gain in dB,Phase in °", HERTZ * 1e3, db(LOOP), deg(LOOP) % 360),
    "camel": table("FreqHz,GainDb,PhaseDeg", HERTZ, db(LOOP), deg(LOOP)),
    "capitals": table("FREQUENCY (KHZ),GAIN (DB),PHASE (DEG)", HERTZ / 1e3, db(LOOP), deg(LOOP)),
    "rad/s": table("w_rad_s,re,im", OMEGA, LOOP.real, LOOP.imag),
    "omega": table("omega,mag,phase", OMEGA, abs(LOOP), RAD),
    "unstated": table("Frequency (Hz),Magnitude,Phase", HERTZ, db(LOOP), deg(LOOP)),
    "reordered": table("Phase (deg),Gain (V/V),Frequency (Hz)", deg(LOOP), abs(LOOP), HERTZ),
    "descending": table("Hz,dB,deg", HERTZ[::-1], db(LOOP)[::-1], deg(LOOP)[::-1]),
    "units-row": table("Frequency,Gain,Phase\nkHz,dB,deg", HERTZ / 1e3, db(LOOP), deg(LOOP)),
    "german": bode(LOOP, "Frequenz [Hz],Betrag [dB],Phase [Grad]")
    .replace(",", ";")
    .replace(".", ","),
    "lag": table("f (Hz),Amplitude ratio,Phase lag (deg)", HERTZ, abs(LOOP), -np.degrees(RAD)),
    "spaces": table("# f(Hz) mag(dB) phase(deg)", HERTZ, db(LOOP), deg(LOOP), delimiter=" "),
    "units-in-cells": _cells("{},{:.7g} dB,{:.7g}°", _PREFIXED, db(LOOP), deg(LOOP)),
    "complex": _cells("{},{}", HERTZ, LOOP, header="f (Hz),response"),
    "matlab": _cells("{},{:.9g}", HERTZ, LOOP, header="Hertz,H").replace("j", "i"),
    "angle-output": table("f (Hz),Gain (deg/V),Phase (rad)", HERTZ, abs(LOOP), RAD),
    "both-units": table(
        "f (Hz),mag,mag (dB),phase (rad),phase (deg)", HERTZ, abs(LOOP), db(LOOP), RAD, deg(LOOP)
    ),
    "reference-channel": table(
        "Frequency (Hz),Channel 1 Magnitude (dB),Channel 2 Magnitude (dB),Channel 2 Phase (deg)",
        *(HERTZ, 0.01 * np.sin(HERTZ), db(LOOP), deg(LOOP)),
    ),
    "two-header-rows": table(
        "Frequency,Stage,,Loop,\nHz,dB,deg,dB,deg",
        HERTZ,
        db(STAGE),
        deg(STAGE),
        db(LOOP),
        deg(LOOP),
    ),
    "by-part": table(
        "f (Hz),Plant mag (dB),Loop mag (dB),Plant phase (deg),Loop phase (deg)",
        *(HERTZ, db(STAGE), db(LOOP), deg(STAGE), deg(LOOP)),
    ),
    "own-frequencies": table(
        "f (Hz),Plant (dB),Plant (deg),f (Hz),Loop (dB),Loop (deg)",
        *(HERTZ / 2, db(STAGE), deg(STAGE), HERTZ, db(LOOP), deg(LOOP)),
    ),
    "closed-loop": table(
        "f (Hz),Closed Loop (dB),Closed Loop (deg),Open Loop (dB),Open Loop (deg)",
        *(HERTZ, db(LOOP / (1 + LOOP)), deg(LOOP / (1 + LOOP)), db(LOOP), deg(LOOP)),
    ),
    "with-time": table(
        "Time (s),Frequency (Hz),Gain (dB),Phase (deg)",
        np.arange(81) / 2,
        HERTZ,
        db(LOOP),
        deg(LOOP),
    ),
    "per-cent": table("Hz,Gain (%),Phase (deg)", HERTZ, 100 * abs(LOOP), deg(LOOP)),
    "margin": bode(-LOOP, "Frequency (Hz),Gain (dB),Phase margin (deg)"),
    "zero-frequency": table("omega,mag,phase\n0,inf,nan", OMEGA, abs(LOOP), RAD),
    "gzip": gzip.compress(bode(LOOP).encode()),
    "utf-16": ANALYSERS["ltspice"].decode("cp1252").encode("utf-16"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_response(name):
    assert_holds(cr.read_frd(file(LAYOUTS[name])))
    with pytest.raises(SweepFoundError):
        cr.read_log(file(LAYOUTS[name]))


def _saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return io.BytesIO(buffer.getvalue())


@pytest.mark.parametrize(
    "source",
    [
        (OMEGA, abs(LOOP), RAD),
        (OMEGA, LOOP),
        np.c_[OMEGA, db(LOOP), deg(LOOP)],
        np.c_[OMEGA, LOOP.real, LOOP.imag],
        np.c_[OMEGA, deg(LOOP), abs(LOOP)],
        np.c_[OMEGA, LOOP],
        {"w": OMEGA, "H": list(LOOP)},
        _saved(lambda to: savemat(to, {"w": OMEGA, "H": LOOP})),
        _saved(lambda to: np.savetxt(to, np.c_[OMEGA, abs(LOOP), np.degrees(RAD)])),
        _saved(lambda to: np.savetxt(to, np.c_[OMEGA, LOOP], delimiter=",")),
    ],
)
def test_bare_columns_show_what_they_hold(source):
    assert_holds(cr.read_frd(source, frequency_unit="rad/s"))


def test_a_data_frame_may_have_the_frequencies_as_its_index():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"L": LOOP}, pandas.Index(HERTZ, name="Hz"))
    assert_holds(cr.read_frd(frame))


def test_one_error_asks_for_everything_and_its_guess_is_an_answer():
    text = table("", HERTZ, db(LOOP), deg(LOOP), db(STAGE), deg(STAGE))
    guess = asked(text)
    assert guess == {"trace": 1, "frequency_unit": "Hz"}
    assert_holds(cr.read_frd(file(text), **guess))
    assert_holds(cr.read_frd(file(text), frequency_unit="hz", trace=2), STAGE)


def test_units_that_the_data_do_not_show_are_asked_for():
    response = 2 * np.exp(-1e-6 * S)
    source = {"Hz": HERTZ, "gain": abs(response), "phase": np.angle(response)}
    assert asked(source).keys() == {"magnitude_unit", "phase_unit"}
    assert_holds(cr.read_frd(source, magnitude_unit="factor", phase_unit="rad"), response)


def test_the_order_of_python_controls_bode_is_not_misread():
    integrator = 1e4 / S * np.exp(-4e-6 * S)
    source = abs(integrator), np.unwrap(np.angle(integrator)), OMEGA
    assert asked(source, frequency_unit="rad/s") == {"frequency": 3}
    assert_holds(cr.read_frd(source, frequency=3, frequency_unit="rad/s"), integrator)


@pytest.mark.parametrize(
    "choice", [{"trace": "plant"}, {"trace": 2}, {"magnitude": 4}, {"magnitude": 4, "phase": 5}]
)
def test_a_trace_is_chosen_by_name_by_number_or_by_its_columns(choice):
    data = cr.read_frd(file(ANALYSERS["sfra"]), **choice)
    assert_holds(data, STAGE)
    assert "loop-gain" not in codes(data)


def test_the_purpose_decides_between_a_loop_and_a_plant():
    assert trace_names(file(ANALYSERS["sfra"])) == ["OL", "Plant"]
    assert_holds(read_sweep(file(ANALYSERS["sfra"]), "plant"), STAGE)
    assert "maybe-loop-gain" in codes(read_sweep(file(bode(LOOP)), "plant"))
    with pytest.raises(QuestionError):
        read_sweep(file(bode(-LOOP)), "plant")


def test_channels_and_stacked_sweeps_are_not_mixed():
    header = "Frequency(Hz),CH1 Amplitude(dB),CH1 Phase(Deg),CH3 Amplitude(dB),CH3 Phase(Deg)"
    assert asked(table(header, HERTZ, db(LOOP), deg(LOOP), db(STAGE), deg(STAGE))) == {
        "trace": "CH1"
    }
    stacked = bode(LOOP) + bode(1.2 * LOOP, "Step Information: R=2K")
    assert asked(stacked) == {"trace": "sweep 1"}
    assert_holds(cr.read_frd(file(stacked), trace=2), 1.2 * LOOP)
    pairs = np.c_[LOOP, STAGE].ravel()
    with pytest.raises(ValueError, match="repeat frequencies"):
        cr.read_frd(swept(OMEGA.repeat(2), pairs))


def test_parts_that_contradict_each_other_are_asked_about():
    source = {**swept(OMEGA, LOOP), "real": STAGE.real, "imag": STAGE.imag}
    assert asked(source) == {"real": 4, "imag": 5}


def test_a_header_that_the_data_contradict_is_asked_about():
    assert asked(bode(LOOP, "Hz,Gain (dB),Phase (rad)"))["phase_unit"] == "deg"
    assert asked(table("Hz,dB,deg", HERTZ, abs(LOOP), deg(LOOP)))["magnitude_unit"] == "factor"


def test_an_outputs_amplitude_is_not_taken_for_a_gain():
    header = "Hz,Input amplitude,Output amplitude,Phase (deg)"
    assert asked(table(header, HERTZ, 2 + 0 * HERTZ, 2 * abs(LOOP), deg(LOOP))) == {"magnitude": 3}


def test_a_thousands_mark_that_was_taken_as_decimal_shows_in_the_order():
    text = _cells("{:,.0f};{:.0f};{:.0f}", HERTZ, db(LOOP), deg(LOOP), header="Hz;dB;deg")
    with pytest.raises(ValueError, match=r"line 42.*decimal"):
        cr.read_frd(file(text))
    assert cr.read_frd(file(text), decimal=".").omega[-1] == pytest.approx(OMEGA[-1])


def test_rows_without_a_point_are_left_out_and_the_coherence_is_kept():
    source = {**swept(np.r_[0, OMEGA[1:]], LOOP), "Coherence": np.linspace(0.5, 1, 81)}
    source["dB"][40] = np.nan
    data, kept = cr.read_frd(source), np.delete(np.arange(81), [0, 40])
    assert_holds(data, LOOP[kept], OMEGA[kept])
    np.testing.assert_array_equal(data.coherence, source["Coherence"][kept])
    assert any("line 1, 41" in each for each in data.warnings)


def test_bodes_relation_gives_the_phase_of_a_minimum_phase_system():
    place = np.linspace(-7, 7, 256)
    s = 1j * np.exp(place)
    response = (s + 0.1) / s / (s**2 + s + 4)
    found = minimum_phase(place, np.log(abs(response)))
    np.testing.assert_allclose(found, np.unwrap(np.angle(response)), atol=0.01)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "loop",
    [
        1e8 * (S / 3000 + 1) / S**2,
        1e11 * (S / 1500 + 1) ** 2 / S**3,
        300 / (S / 100 + 1) * np.exp(-1e-5 * S),
        1e4 / S * (1 - S / 5e4) / (1 + S / 5e4),
    ],
)
def test_the_sign_is_told_whatever_the_slope(loop, sign):
    assert_holds(cr.read_frd(swept(OMEGA, sign * loop)), loop)
    assert_holds(cr.read_frd(swept(OMEGA, sign * loop), inverted=False), sign * loop)
    assert_holds(cr.read_frd(swept(OMEGA, sign * loop), inverted=True), -sign * loop)


def test_a_plant_with_a_negative_gain_is_not_turned_over():
    assert_holds(cr.read_frd(swept(OMEGA, -STAGE / 8)), -STAGE / 8)
    assert asked(swept(OMEGA, -STAGE)) == {"inverted": False}
    assert_holds(cr.read_frd(file(bode(-LOOP, "Hz,Plant (dB),Plant (deg)"))), -LOOP)
    assert_holds(read_sweep(swept(OMEGA, -STAGE), "plant"), -STAGE)


@pytest.mark.parametrize("pole", [1, 3000])
def test_an_unstable_pole_is_not_taken_for_injection(pole):
    loop = 1e4 / (S - pole) * np.exp(-1e-5 * S)
    data = cr.read_frd(swept(OMEGA, loop))
    assert_holds(data, loop)
    assert ("phase-lead" in codes(data)) == (pole > OMEGA[0])
    for sign in (1, -1):
        data = read_sweep(swept(OMEGA, sign * loop), "loop", unstable_poles=1)
        assert_holds(data, loop)
        assert data.unstable_poles == 1


def test_a_lag_that_is_counted_as_positive_is_not_taken_for_injection():
    assert "inverted" in asked(swept(OMEGA, LOOP.conj()))


@pytest.mark.parametrize(
    "seeds", [range(24), pytest.param(range(24, 600), marks=pytest.mark.exhaustive)]
)
def test_no_seeded_loop_is_misread(seeds):
    """Each has a random sign and random units. Some start late, or have a noise floor."""
    questions = 0
    for seed in seeds:
        (omega, loop), rng = random_loop(seed, 0.02), np.random.default_rng(seed)
        if seed % 3 == 1:
            omega, loop = omega[omega > 0.3], loop[omega > 0.3]
        elif seed % 3 == 2:
            loop = 1 / (1 / loop + [0.01, 0.01j] @ rng.normal(size=(2, omega.size)))
        stored = rng.choice([1, -1]) * loop
        gain, phase = rng.choice([db, abs])(stored), rng.choice([deg, np.angle])(stored)
        try:
            assert_holds(read_sweep({"w": omega, "mag": gain, "ph": phase}, "loop"), loop, omega)
        except QuestionError:
            questions += 1
    assert questions <= 0.15 * len(seeds)


@pytest.mark.parametrize(
    ("source", "choices", "cause"),
    [
        (cr.example_log(), {}, "read_log"),
        (bode(LOOP), {"magnitude": 2, "imag": 3}, "not both"),
        (bode(LOOP), {"magnitude": 2, "phase": 2}, "different columns"),
        (bode(LOOP), {"real": 2}, "needs imag"),
        (bode(LOOP), {"magnitude_unit": "factor"}, "no magnitude"),
        (bode(LOOP), {"frequency_unit": "furlong"}, "unit of frequency"),
        (bode(LOOP), {"trace": "CH4"}, "no single trace"),
        (table("Hz,dB", HERTZ, db(LOOP)), {}, "which columns"),
        (table("log f (Hz),dB,deg", np.log10(HERTZ), db(LOOP), deg(LOOP)), {}, "logarithms"),
        ("Hz,dB,deg\n" + "1,2,3\n" * 1_001_000, {}, "limit of 1,000,000 rows"),
    ],
    ids=range(10),
)
def test_bad_input_names_its_cause(source, choices, cause):
    with pytest.raises(ValueError, match=cause):
        cr.read_frd(file(source) if isinstance(source, str) else source, **choices)


@pytest.mark.parametrize(
    ("unit", "scale"), [("mV/V", 1e3), ("V/mV", 1e-3), ("V/V", 1), ("mm per m", 1e3), ("%", 100)]
)
def test_a_ratio_of_like_units_is_scaled(unit, scale):
    columns = {"f (Hz)": HERTZ, f"Gain ({unit})": scale * abs(LOOP), "Phase (deg)": deg(LOOP)}
    np.testing.assert_allclose(cr.read_frd(columns).frdata[0, 0], LOOP)
    parts = {f"Real ({unit})": scale * LOOP.real, f"Imag ({unit})": scale * LOOP.imag}
    np.testing.assert_allclose(cr.read_frd({"f (Hz)": HERTZ, **parts}).frdata[0, 0], LOOP)


def test_an_attenuation_is_not_taken_for_a_gain():
    with pytest.raises(ValueError, match="inverse of the gain"):
        cr.read_frd({"f (Hz)": HERTZ, "Attenuation (dB)": -db(LOOP), "Phase (deg)": deg(LOOP)})


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_wrapped_column_of_lags_is_read_whichever_way_it_counts(sign):
    s = 1j * OMEGA
    loop = 2e7 * np.exp(-1e-5 * s) / (s**2 * (s / 6e4 + 1))
    columns = {"f (Hz)": HERTZ, "Gain (dB)": db(loop), "Phase lag (deg)": sign * deg(loop)}
    np.testing.assert_allclose(cr.read_frd(columns).frdata[0, 0], loop)


def test_the_open_loop_is_taken_beside_the_closed():
    closed, columns = LOOP / (1 + LOOP), {"f (Hz)": HERTZ}
    for name, each in (("Closed loop", closed), ("Open", LOOP)):
        columns |= {f"{name} gain (dB)": db(each), f"{name} phase (deg)": deg(each)}
    np.testing.assert_allclose(cr.read_frd(columns).frdata[0, 0], LOOP)
