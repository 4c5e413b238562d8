"""Runs the FMU, the Modelica model, the MATLAB function and the SBML model in their own clients."""

import importlib.util
import json
import os
import shutil
import subprocess
import unittest
import zipfile

from support import HOSTILE, Case
from test_export import DELAYED, NAMED, NEURON, SYSTEMS, ball, guard, model, state_space, thermostat

STEP, ROWS = 0.05, 61
TIMES = [STEP * i for i in range(ROWS)]
DRIVE = 0.7  # Every input's value, unless a client can follow a ramp.

HOPPER = model(
    [{"l": {"v": 1}, "v": {"1": -1}}, {"l": {"v": 1}, "v": {"1": 11, "l": -10}}],
    [guard(0, 1, [({"l": -1}, -1)]), guard(1, 0, [({"l": 1}, 1)])],
)
# The guards are on the latent state, and the column holds a part of the input.
OVEN = state_space(
    model(
        [{"T": {"z1": 1}, "z1": {"T": -4, "z1": -0.3, "u": push}} for push in (3, -1)],
        [guard(0, 1, [({"z1": 1}, 0.5)]), guard(1, 0, [({"z1": -1}, 0.8)])],
        ["u"],
    ),
    1,
    ("linear",),
    ({"T": {"u": 0.25}}, {"T": {"u": 0.25}}),
)
# name: the model, and its states at the start
MODELS = {
    "a guard": (HOPPER, [1.3, 0]),
    "a reset": ball(2),
    "an input and a latent state": (OVEN, [0.1, 0]),
    "hostile names": (NAMED, [1.3, 0]),
    "keywords for names": (model([{"end": {"mode": 1}, "mode": {"end": -1}}]), [1, 0]),
    "one mode, with every function": SYSTEMS["formulas"][:2],
    "guards at the samples": (thermostat(True), [1]),
    "a reset at a sample": (NEURON, [0]),
    "the time": (DELAYED | {"delays": {"u": 0}}, [1]),
}


class Client(Case):
    format = ""
    ramp = 0.0

    def export(self, saved, start):
        saved = json.loads(json.dumps(saved))
        saved["modes"][0]["first_mean"] = start
        self.write("model.json", json.dumps(saved))
        self.job("export", **{"from": "model.json"}, export={"formats": [self.format]})

    def ours(self, saved, start):
        """The rows of `simulate`: the recorded columns, any latent states, and the mode."""
        first = list(start)
        for m, added in enumerate(saved["modes"][0].get("feedthrough", {}).get("equations", {}).values()):
            first[m] += added["u"] * DRIVE
        recorded = len(start) - saved.get("latent", 0)
        rows = [
            [t, *(first[:recorded] if t == 0 else [""] * recorded), *[DRIVE + self.ramp * t] * len(saved["inputs"])]
            for t in TIMES
        ]
        self.write_table("rows.csv", [["t", *saved["states"][:recorded], *saved["inputs"]], *rows])
        self.job("simulate", **{"from": "model.json"}, data={"path": "rows.csv", "time": "t"}, simulate={"mode": 0})
        self.assertEqual(len(self.read_table("simulate/events.csv")) > 1, bool(saved["automaton"]["transitions"]))
        return [[float(cell) for cell in row[1:]] for row in self.read_table("simulate/simulation.csv")[1:]]

    def compare(self, run, models=MODELS):
        for name, (saved, start) in models.items():
            with self.subTest(name):
                self.export(saved, start)
                ours, theirs = self.ours(saved, start), run(saved, start)
                self.assertEqual(len(theirs), ROWS)
                # At the instant of a sample, a client may record either side of the event.
                sampled = any(one["sampled"] for one in saved["automaton"]["transitions"])
                unlike = [
                    (t, our, their)
                    for t, our, their in zip(TIMES, ours, theirs, strict=True)
                    if any(not abs(a - b) <= 1e-5 for a, b in zip(our, their, strict=True))
                ]
                events = len(self.read_table("simulate/events.csv")) - 1
                self.assertLessEqual(len(unlike), events if sampled else 0, unlike[:3])


def at_times(rows):
    """Of rows that start with their time, the last at each of TIMES."""
    found = {round(row[0] / STEP): list(row[1:]) for row in rows if abs(row[0] - STEP * round(row[0] / STEP)) < 1e-9}
    return [found[i] for i in range(ROWS)]


@unittest.skipUnless(importlib.util.find_spec("fmpy"), "needs FMPy")
class Fmu(Client):
    format = "fmu"

    def run_as(self, kind):
        import fmpy
        from fmpy.validation import validate_fmu

        def run(saved, start):
            path = str(self.folder / "export/model.fmu")
            self.assertEqual(validate_fmu(path), [])
            result = fmpy.simulate_fmu(
                path,
                fmi_type=kind,
                stop_time=TIMES[-1],
                output_interval=STEP,
                relative_tolerance=1e-10,
                start_values=dict.fromkeys(saved["inputs"], DRIVE),
                output=[*saved["states"], "mode_" if "mode" in saved["states"] else "mode"],
            )
            names = ["time", *saved["states"], "mode_" if "mode" in saved["states"] else "mode"]
            return at_times([[row[name] for name in names] for row in result])

        self.compare(run)

    def test_model_exchange(self):
        self.run_as("ModelExchange")

    def test_co_simulation(self):
        self.run_as("CoSimulation")

    def test_says_what_it_lacks(self):
        self.write("model.json", json.dumps(DELAYED))
        command = [os.environ["AMORE_RUN"], "export", "-f", "model.json", "-s", "export.formats=fmu", "-o", "out"]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, env={"CC": "no-such-cc"})
        self.assertRegex(done.stderr, "(?s)delay input number 1 by 0.37.*only its sources")
        with zipfile.ZipFile(self.folder / "out/model.fmu") as archive:
            self.assertEqual(archive.namelist(), ["modelDescription.xml", "sources/model.h", "sources/fmu.c"])


@unittest.skipUnless(importlib.util.find_spec("roadrunner"), "needs libroadrunner")
class Sbml(Client):
    format = "sbml"

    def test_runs_as_our_simulation_does(self):
        from xml.etree import ElementTree

        import roadrunner

        def run(saved, start):
            text = self.read("export/model.xml")
            self.assertEqual(
                roadrunner.validateSBML(text, roadrunner.VALIDATE_GENERAL | roadrunner.VALIDATE_MATHML), ""
            )
            parameters = ElementTree.fromstring(text).findall(".//{*}parameter")
            ids = {one.get("name"): one.get("id") for one in reversed(parameters)}
            runner = roadrunner.RoadRunner(text)
            runner.integrator.relative_tolerance = runner.integrator.absolute_tolerance = 1e-12
            for name in saved["inputs"]:
                runner[ids[name]] = DRIVE
            return runner.simulate(0, TIMES[-1], ROWS, [*(ids[name] for name in saved["states"]), "mode"]).tolist()

        self.compare(run)


@unittest.skipUnless(shutil.which("octave-cli"), "needs Octave")
class Matlab(Client):
    format = "matlab"
    ramp = 0.4

    def octave(self, script):
        return self.call("octave-cli", "--quiet", "--no-history", "--eval", f"cd export; m = model(); {script}")

    def test_runs_as_our_simulation_does(self):
        def run(saved, start):
            printed = self.octave(
                f"[y, modes] = m.simulate({TIMES}, {start}, 0, @(t) {DRIVE} + {self.ramp} * max(t, 0));"
                "disp(num2str([y, modes], 17))"
            )
            return [[float(word) for word in line.split()] for line in printed.splitlines()]

        self.compare(run, MODELS | {"a dead time": (DELAYED | {"delays": {"u": 0.35}}, [1])})

    def test_gives_ode45_its_events_and_keeps_names_as_text(self):
        self.export(NAMED, [1.3, 0])
        printed = self.octave(
            "u = @(t) 0; options = odeset('Events', @(t, s) m.events(t, s, 0, u), 'MaxStep', 0.01); warning('off');"
            "[t, s, ~, ~, fired] = ode45(@(t, s) m.rate(t, s, 0, u), [0, 2], [1.3; 0], options);"
            "[s, mode] = m.jump(fired(end), t(end), s(end, :)', u); printf('%.3f %.3f %d\\n', t(end), s(2), mode);"
            "printf('%s\\n', m.names{:})"
        )
        self.assertEqual(printed.splitlines(), ["0.775 -0.697 1", *HOSTILE])


@unittest.skipUnless(shutil.which("omc"), "needs OpenModelica")
class Modelica(Client):
    format = "modelica"
    ramp = 0.4

    def test_runs_as_our_simulation_does(self):
        def run(saved, start):
            declared = [line.split() for line in self.read("export/model.mo").splitlines() if ' "' in line]
            names = [(words[0], words[words.index("Real") + 1].split("(")[0]) for words in declared if "Real" in words]
            drives = ", ".join(f"{name} = {DRIVE} + {self.ramp} * time" for role, name in names if role == "input")
            self.write(
                "run.mos",
                f'loadFile("export/model.mo"); loadString("model Test hybrid m({drives}); end Test;");'
                'setCompiler("cc"); setCXXCompiler("c++");'
                f"simulate(Test, stopTime={TIMES[-1]}, numberOfIntervals={ROWS - 1}, tolerance=1e-11,"
                'outputFormat="csv"); getErrorString();',
            )
            (self.folder / "Test_res.csv").unlink(missing_ok=True)
            printed = self.call("omc", "run.mos")
            self.assertTrue("finished successfully" in printed, printed[-600:])
            header, *rows = self.read_table("Test_res.csv")
            wanted = ["time", *(f"m.{name}" for role, name in names if role != "input"), "m.mode"]
            return at_times([[float(row[header.index(name)]) for name in wanted] for row in rows])

        self.compare(run, MODELS | {"a dead time": (DELAYED | {"delays": {"u": 0.35}}, [1])})
