"""Compiles, runs, draws and typesets the exports, and compares them with amore-run's own simulation."""

import importlib.util
import json
import math
import os
import runpy
import shutil
import unittest
from xml.etree import ElementTree

from support import HOSTILE, Case


def guard(source, target, conditions, reset=None, sampled=False):
    return {
        "from": source,
        "to": target,
        "guard": [{"sum": terms, "above": above} for terms, above in conditions],
        "sampled": sampled,
        "reset": reset or {},
        "variance": [],
        "count": 1,
        "score": 1,
    }


def model(flows, guards=(), inputs=(), terms=(), scheme="flow", hold=False):
    states, count = list(flows[0]), len(flows)
    zeros, ones, blank = [0] * len(states), [1] * len(states), {state: {} for state in states}
    rest = {"standard_errors": blank, "inclusion": blank, "share": 1 / count, "duration": 1}
    rest |= {"process_variance": zeros, "first_mean": zeros, "first_variance": ones}
    return {
        "format": 1,
        "states": states,
        "inputs": list(inputs),
        "velocities": 0,
        "library": {"degree": 3, "functions": ["sin", "sqrt"], "terms": list(terms)},
        "modes": [{"equations": flow} | rest for flow in flows],
        "integrator": {"scheme": scheme, "substeps": 8, "hold_inputs": hold},
        "noise": {"measurement_variance": ones, "degrees_of_freedom": 0, "noisy": False},
        "time_step": 0.05,
        "switching": {
            "initial": [1 / count] * count,
            "stay": [[1]] * count,
            "logits": [[0] * count] * count,
            "network": {"centre": [], "scale": [], "layers": []},
        },
        "automaton": {"transitions": list(guards), "extent": ones},
    }


def thermostat(sampled, **options):
    flows = [{"x": {"1": 6, "x": -1, "u": 0.5}}, {"x": {"x": -1}}]
    on, off = [({"x": -1}, -2)], [({"x": 1, "u": -0.3}, 3), ({"u": 1}, -2)]
    return model(flows, [guard(0, 1, off, sampled=sampled), guard(1, 0, on, sampled=sampled)], ["u"], **options)


def ball(height):
    bounce = guard(0, 0, [({"h": -1}, 0)], {"v": {"v": -0.8}})
    return model([{"h": {"v": 1}, "v": {"1": -9.81}}], [bounce]), [height, 0]


FORMULAS = ["x/(1+y^2)", "-(x-y)^2", "tanh(x)-atan(y)", "abs(x+3)^0.5*sign(x+3)", "min(x,9)*max(2,log(3+cos(y)))"]
A, B, U = (f"`{name}`" for name in HOSTILE)
NAMED = model(
    [{HOSTILE[0]: {B: 1}, HOSTILE[1]: {"1": -1, U: 0.1}}, {HOSTILE[0]: {B: 1}, HOSTILE[1]: {"1": 11, A: -10}}],
    [guard(0, 1, [({A: -1}, -1)], {HOSTILE[1]: {B: 0.9}}), guard(1, 0, [({A: 1}, 1)])],
    HOSTILE[2:],
)
# name: the model, the start, and how its run ends
SYSTEMS = {
    "hostile names": (NAMED, [1.3, 0], ""),
    "ball": (*ball(2), ""),
    "ball at rest": (*ball(0.3), "chatter"),
    "interpolated input": (thermostat(False), [1], ""),
    "held input": (thermostat(False, hold=True), [1], ""),
    "sampled, by Euler": (thermostat(True, scheme="euler"), [1], ""),
    "formulas": (
        model([{"x": dict.fromkeys(FORMULAS, 0.01) | {"y": 1}, "y": {"sin(x)": -1, "x^2*y": -1e-5}}], terms=FORMULAS),
        [1, 0],
        "",
    ),
    "root of a negative": (model([{"x": {"1": -1, "sqrt(x)": 1}}]), [-1], ""),
    "blow-up": (model([{"x": {"x": 5}}]), [1], "blow-up"),
}
STEP = 0.1
TIMES = [STEP * i for i in range(40)]


class Exported(Case):
    def export(self, saved):
        self.write("model.json", json.dumps(saved))
        self.job("export", **{"from": "model.json"})

    def compare(self, run):
        """`run` gives the names, the rows of states and mode, and the way that it stopped."""
        for name, (saved, start, stop) in SYSTEMS.items():
            with self.subTest(name):
                self.export(saved)
                names = saved["states"] + saved["inputs"]
                inputs = [[math.sin(2 * t) for _ in saved["inputs"]] for t in TIMES]
                self.write_table(
                    "rows.csv", [["t", *names], *([t, *start, *u] for t, u in zip(TIMES, inputs, strict=True))]
                )
                data = {"path": "rows.csv", "time": "t"}
                self.job("simulate", **{"from": "model.json"}, data=data, simulate={"mode": 0})
                ours = self.read_table("simulate/simulation.csv")[1:]
                self.assertEqual(
                    len(self.read_table("simulate/events.csv")) > 1, bool(saved["automaton"]["transitions"] or stop)
                )

                their_names, theirs, their_stop = run(start, inputs)
                self.assertEqual((their_names, len(theirs), their_stop), (names, len(ours), stop))
                for our_row, their_row in zip(ours, theirs, strict=True):
                    for our, their in zip(our_row[1:], their_row, strict=True):
                        self.assertAlmostEqual(float(our), their, delta=1e-6 * (1 + abs(their)))


DRIVER = r"""
#include <stdio.h>
#include "export/model.h"
int main(void) {
  double x[HYBRID_VARIABLES], inputs[HYBRID_VARIABLES], step;
  int mode = 0, status = HYBRID_OK;
  for (int v = 0; v < HYBRID_VARIABLES; ++v) puts(hybrid_names[v]);
  for (int v = 0; v < HYBRID_VARIABLES; ++v) status |= scanf("%lf", &x[v]) != 1;
  while (status == HYBRID_OK) {
    for (int m = 0; m < HYBRID_STATES; ++m) printf("%.17g ", x[m]);
    printf("%d\n", mode);
    if (scanf("%lf", &step) != 1) break;
    for (int v = HYBRID_STATES; v < HYBRID_VARIABLES; ++v) status |= scanf("%lf", &inputs[v - HYBRID_STATES]) != 1;
    status |= hybrid_step(step, inputs, x, &mode);
  }
  puts(status == HYBRID_BLOW_UP ? "blow-up" : status == HYBRID_CHATTER ? "chatter" : "");
}
"""


class C(Exported):
    def run_c(self, start, inputs):
        self.write("driver.c", DRIVER)
        strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
        self.call(os.environ.get("CC", "cc"), *strict, "driver.c", "-lm", "-o", "driver")
        numbers = [*start, *inputs[0], *(value for row in inputs[1:] for value in (STEP, *row))]
        lines = self.call("./driver", text=" ".join(map(str, numbers))).splitlines()
        names = len(start) + len(inputs[0])
        return lines[:names], [[float(cell) for cell in line.split()] for line in lines[names:-1]], lines[-1]

    def test_runs_as_our_simulation_does(self):
        self.compare(self.run_c)


@unittest.skipUnless(importlib.util.find_spec("scipy"), "there is no SciPy")
class Python(Exported):
    def run_python(self, start, inputs):
        module = runpy.run_path(str(self.folder / "export/model.py"))
        run = module["simulate"](TIMES, start, inputs=inputs)
        return (
            list(module["NAMES"]),
            [[*states, mode] for states, mode in zip(run.states, run.modes, strict=True)],
            run.stop,
        )

    def test_runs_as_our_simulation_does(self):
        self.compare(self.run_python)


@unittest.skipUnless(shutil.which("dot"), "there is no Graphviz")
class Graphviz(Exported):
    def test_draws_names_as_text(self):
        self.export(NAMED)
        drawing = ElementTree.fromstring(self.call("dot", "-Tsvg", "export/model.dot"))
        texts = [node.text for node in drawing.findall(".//{*}text")]
        self.assertEqual(len(drawing.findall(".//*[@class='edge']")), 2)
        self.assertIn(f"d</script><b>/dt = {B}", texts)
        self.assertIn(f"d=1+1/dt = -1 + 0.1 {U}", texts)
        self.assertIn(f"{A} < 1", texts)


class Latex(Exported):
    def test_holds_equations_guards_and_resets(self):
        self.export(ball(1)[0])
        text = self.read("export/model.tex")
        self.assertIn(r"\frac{\mathrm{d}v}{\mathrm{d}t} &= -9.81", text)
        self.assertIn(r"h < 0,\quad v := -0.8\,v", text)

    def test_names_hold_no_commands(self):
        self.export(model([{r"\input{x}%": {"1": 2e-7}}]))
        self.assertIn(
            r"\texttt{\symbol{92}input\symbol{123}x\symbol{125}\symbol{37}}}{\mathrm{d}t} &= 2 \times 10^{-7}",
            self.read("export/model.tex"),
        )


@unittest.skipUnless(shutil.which("pdflatex"), "there is no pdfLaTeX")
class Typeset(Exported):
    def test_typesets(self):
        for saved in (NAMED, SYSTEMS["formulas"][0], model([{"θ_1 (°)": {"1": 1}}])):
            self.export(saved)
            self.call("pdflatex", "-halt-on-error", "-interaction=nonstopmode", "export/model.tex")
