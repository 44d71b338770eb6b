"""Results of every kind, as a script of the release 077d0ec makes them.

`test_pickles.py` runs this file with that release, in a folder where it may write.
"""

import dataclasses
import pickle
import warnings

import numpy as np

import ctrlrules as cr


def _of_a_log():
    with open("unsorted.csv", "w") as file:
        rows = cr.example_log().read_text().splitlines()
        file.write("\n".join([*rows[:-2], rows[-1], rows[-2]]))
    fit = cr.fit("unsorted.csv")
    recommended = cr.recommend(fit)
    time = np.arange(400.0)
    steps = np.array([(time >= 20) * 1.0 - (time >= 270), (time >= 150) * 1.0])
    plant = cr.matrix([[cr.fopdt(2, 10, 3), cr.fopdt(1, 15, 5)], [0, cr.fopdt(-1, 8, 2)]])
    outputs = cr.forced_response(plant, time, steps).outputs
    outputs = outputs + np.random.default_rng(0).normal(0, 0.01, outputs.shape)
    columns = {"t": time, "a": steps[0], "b": steps[1], "x": outputs[0], "y": outputs[1]}
    return {
        "fit": fit,
        "log": fit.log,
        "recommended": recommended,
        "rule on a fit": cr.tune(fit, "ziegler-nichols"),
        "predictor on a fit": cr.optimize(fit, "smith"),
        "comparison on a fit": cr.compare(fit, ["simc"]),
        "export of a fit": cr.export(recommended, "simple-pid", 1),
        "matrix fit": cr.fit(columns, time="t", input=["a", "b"], output=["x", "y"]),
    }


def _of_one_loop():
    plant, integrating, pid = cr.fopdt(1, 4, 1), cr.ipdt(1, 1), cr.PID(2, 4)
    observer, imc = cr.tune(integrating, "kadam"), cr.optimize(plant, "imc")
    free = cr.optimize_loop(lambda kc: cr.pid_loop(plant, cr.PID(kc, 4)), {"kc": 1.0})
    return {
        "plant": plant,
        "pid": pid,
        "optimum": cr.optimize(plant, delay_error=0.2),
        "fragile": cr.tune(plant, "cohen-coon"),
        "observer": observer,
        "imc": imc,
        "loop design": free,
        "loops": [cr.smith_loop(plant, pid), cr.ipd_loop(plant, pid), cr.imc_loop(plant, 1)],
        "running": [cr.DiscretePID(pid, 1), observer.discrete(0.1), imc.discrete(0.3)],
        "rules": cr.rules(),
        "trade-off": cr.tradeoff(plant, ms=[1.4, 1.8]),
        "worst case": cr.worst_case(cr.tune(plant, "simc"), gain=0.1, delay=0.1),
        "code": cr.export(observer, "c", 0.1),
        "margins": [cr.margins(pid * plant), cr.disk_margins(pid * plant), cr.ultimate(plant)],
        "sampled margins": cr.sampled_margins(plant, pid, 1),
        "region": cr.stabilizing_region(plant),
        "roots": [cr.poles(cr.feedback(plant)), cr.root_locus(plant, [1, 2])],
        "checks": [cr.pade_check(pid * plant), cr.stable_delays(2 * plant), cr.peak_gain(plant)],
        "simulation": cr.simulate(cr.imc_loop(plant, 1), 9),
        "sampled run": cr.simulate_sampled(plant, pid, 9, 0.5),
        "figures": [cr.step_info(plant), cr.indices(cr.pid_loop(plant, pid)["e", "r"])],
        "discrete model": cr.c2d(plant, 0.3),
        "relay": cr.relay_test(plant),
    }


def _of_several_loops():
    rows = [[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]]
    plant = cr.matrix([[cr.fopdt(*element) for element in row] for row in rows])
    design = cr.tune(plant, "blt")
    return {
        "matrix": plant,
        "state space": cr.ss(-1, 1, 1, 0, input_delay=1),
        "pairing": cr.pairing(plant),
        "multiloop design": design,
        "multiloop simulation": cr.simulate(design.loop, 20, r=[1, 0]),
        "multiloop sampled": cr.sampled_margins(plant, design.controllers, 1),
    }


def shown(result):
    """Every number that a user can read from a result, by the path of its public attributes."""
    if isinstance(result, cr.DelaySystem | cr.DelayMatrix):
        return {"": np.ravel(cr.frequency_response(result, [0.3, 2.0]).complex).tolist()}
    if isinstance(result, int | float | complex | np.ndarray):
        return {"": np.ravel(result).tolist()}
    if isinstance(result, dict):
        parts = result
    elif isinstance(result, list | tuple):
        parts = dict(zip(getattr(result, "_fields", range(len(result))), result, strict=True))
    elif dataclasses.is_dataclass(result):
        names = [each.name for each in dataclasses.fields(result) if each.name[0] != "_"]
        parts = {name: getattr(result, name) for name in names}
    else:
        return {}
    return {f"{k}.{path}": v for k, part in parts.items() for path, v in shown(part).items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    results = _of_a_log() | _of_one_loop() | _of_several_loops()
    texts = {name: str(result) for name, result in results.items()}  # which fills their caches
    with open("every.pickle", "wb") as file:
        pickle.dump((results, texts, shown(results)), file)
