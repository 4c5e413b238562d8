"""Compiles, runs, draws and typesets the exports, and compares them with amore-run's own simulation."""

import copy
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


def state_space(saved: dict, latent: int = 0, between: tuple = (), feedthrough: tuple = (), **more: dict) -> dict:
    """As format 2, with a rule for each input and with each mode's feedthrough."""
    saved["integrator"]["between_samples"] = dict(zip(saved["inputs"], between, strict=True))
    for mode, added in zip(saved["modes"], feedthrough, strict=False):
        blank = {state: {} for state in added}
        mode["feedthrough"] = {"equations": added, "standard_errors": blank, "inclusion": blank}
    return saved | {"format": 2, "latent": latent} | more


def machine() -> dict:
    """An angle, and a column with a chain of two latent states. The guards are on one of those, and on an input."""
    flow = {"a": {"1": 4, "y": 1}, "y": {"z1": 1, "u": 0.5}, "z1": {"z2": 1, "w": 1, "z1": -0.5}}
    flows = [flow | {"z2": {"y": -2, "z1": -6, "z2": -1, "q": 3}}, flow | {"z2": {"y": -3, "z1": -2, "z2": -4}}]
    guards = [guard(0, 1, [({"z1": 1, "q": 0.2}, 0.1)], {"z2": {"q": 0.5}}), guard(1, 0, [({"z1": -1}, 0.3)])]
    feedthrough = ({"a": {}, "y": {"u": 0.25, "q": -1}}, {"a": {"w": 0.1}, "y": {"u": -0.5}})
    angles = {"a": {"low": -math.pi, "period": 2 * math.pi}}
    saved = model(flows, guards, ["u", "w", "q"])
    return state_space(saved, 2, ("hold", "linear", "smooth"), feedthrough, angles=angles)


FORMULAS = ["x/(1+y^2)", "-(x-y)^2", "tanh(x)-atan(y)", "abs(x+3)^0.5*sign(x+3)", "min(x,9)*max(2,log(3+cos(y)))"]
A, B, U = (f"`{name}`" for name in HOSTILE)
NAMED = model(
    [{HOSTILE[0]: {B: 1}, HOSTILE[1]: {"1": -1, U: 0.1}}, {HOSTILE[0]: {B: 1}, HOSTILE[1]: {"1": 11, A: -10}}],
    [guard(0, 1, [({A: -1}, -1)], {HOSTILE[1]: {B: 0.9}}), guard(1, 0, [({A: 1}, 1)])],
    HOSTILE[2:],
)
NAMED_LATENT = state_space(copy.deepcopy(NAMED), 1, ("smooth",), ({HOSTILE[0]: {U: -2}}, {HOSTILE[0]: {}}))
# x slides along 0 until the clock y stops the relay.
SLIDING = model(
    [{"x": {"1": push, "u": 0.3}, "y": {"1": 1, "x": 1}} for push in (-1, 2, 0)],
    [guard(0, 1, [({"x": -1}, 0)]), guard(1, 0, [({"x": 1}, 0)]), guard(0, 2, [({"y": 1}, 2.02)])],
    ["u"],
)
CYCLE = model(
    [{"x": {"1": rate}} for rate in (-1, 1, 1)],
    [guard(0, 1, [({"x": -1}, 0)]), guard(1, 2, [({"x": 1}, 0)]), guard(2, 0, [({"x": 1}, 0)])],
)
NEURON = model(
    [{"x": {"1": 3, "x": -1}}], [guard(0, 0, [({"x": 1}, 1)], {"x": {"1": -0.5}}, True) | {"before_sample": True}]
)
STIFF = state_space(model([{"x": {"x": -1e4, "y": 1e4}, "y": {"u": 0.5, "y": -0.1}}], inputs=["u"]), between=("hold",))
STIFF["modes"][0]["implicit"] = True
STIFF["integrator"]["substeps"] = 32
# name: the model, the start, and how its run ends
SYSTEMS = {
    "hostile names": (NAMED, [1.3, 0], ""),
    "hostile latent state": (NAMED_LATENT, [1.3], ""),
    "ball": (*ball(2), ""),
    "ball at rest": (*ball(0.3), ""),
    "sliding, and then leaving": (SLIDING, [0.33, 0], ""),
    "chatter among three modes": (CYCLE, [0.33], "chatter"),
    "reset just before a sample": (NEURON, [0], ""),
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
    "smooth input": (state_space(thermostat(False), between=("smooth",)), [1], ""),
    "stiff": (STIFF, [1, 0], ""),
    "state space": (machine(), [3, 1], ""),
}
TIMED = state_space(
    model([{"x": {"u": 1, "cos(t)": 1}}, {"x": {"x": -1}}], [guard(0, 1, [({"t": 1}, 2.13)])], ["u"], ["cos(t)"]),
    between=("linear",),
    time="t",
)
DELAYED = TIMED | {"delays": {"u": 0.37}, "delay_standard_errors": {"u": 0}}
STEP = 0.1
TIMES = [STEP * i for i in range(40)]


def drive(rule: str | None, t: float) -> tuple[float, float]:
    """An input and its slope. A smooth one is a quartic, whose slopes amore-run estimates exactly."""
    if rule != "smooth":
        return math.sin(2 * t), 2 * math.cos(2 * t)
    s = t - 2
    return 0.5 * s**4 - 2 * s**2 + 1, 2 * s**3 - 4 * s


class Exported(Case):
    def export(self, saved):
        self.write("model.json", json.dumps(saved))
        self.job("export", **{"from": "model.json"})

    def compare(self, run, systems=SYSTEMS):
        """`run` gives the names, the rows of states and mode, and the way that it stopped."""
        for name, (saved, start, stop) in systems.items():
            with self.subTest(name):
                self.export(saved)
                names = saved["states"] + saved["inputs"] + ["t"] * ("time" in saved)
                rules = [saved["integrator"].get("between_samples", {}).get(u) for u in saved["inputs"]]
                inputs, slopes = ([[drive(rule, t)[i] for rule in rules] for t in TIMES] for i in (0, 1))
                cells = [start] + [[""] * len(start)] * (len(TIMES) - 1)
                rows = ([t, *states, *u] for t, states, u in zip(TIMES, cells, inputs, strict=True))
                self.write_table("rows.csv", [["t", *names[: len(start)], *saved["inputs"]], *rows])
                data = {"path": "rows.csv", "time": "t"}
                self.job("simulate", **{"from": "model.json"}, data=data, simulate={"mode": 0})
                ours = self.read_table("simulate/simulation.csv")[1:]
                self.assertEqual(
                    len(self.read_table("simulate/events.csv")) > 1, bool(saved["automaton"]["transitions"] or stop)
                )

                their_names, theirs, their_stop = run(saved, start, inputs, slopes)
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

STATE_SPACE_DRIVER = r"""
#include <stdio.h>
#include "export/model.h"
enum { INPUTS = HYBRID_VARIABLES - HYBRID_STATES };
static int scan(double* values, int count) {
  for (int i = 0; i < count; ++i) {
    if (scanf("%lf", &values[i]) != 1) return 0;
  }
  return 1;
}
int main(void) {
  double x[HYBRID_VARIABLES], y[HYBRID_RECORDED], inputs[INPUTS], slopes[2][INPUTS], step;
  int mode = 0;
  for (int v = 0; v < HYBRID_VARIABLES; ++v) puts(hybrid_names[v]);
  for (int m = 0; m < HYBRID_STATES; ++m) x[m] = NAN;
  if (!scan(x, HYBRID_RECORDED) || !scan(x + HYBRID_STATES, INPUTS) || !scan(slopes[0], INPUTS)) return 1;
  hybrid_start(mode, x);
  for (int last = 0;; last = !last) {
    hybrid_output(mode, x, y);
    for (int m = 0; m < HYBRID_STATES; ++m) printf("%.17g ", m < HYBRID_RECORDED ? y[m] : x[m]);
    printf("%d\n", mode);
    if (!scan(&step, 1) || !scan(inputs, INPUTS) || !scan(slopes[!last], INPUTS)) break;
    if (hybrid_step_smooth(step, inputs, slopes[last], slopes[!last], x, &mode) != HYBRID_OK) return 1;
  }
  puts("");
}
"""

PARTS = r"""
#include <stdio.h>
#include "export/model.h"
int main(void) {
  double x[] = {0, 0}, last[] = {0, 4}, quarter[2], half[2];
  int mode = 0;
  hybrid_inputs(x, last, 0.25, quarter);
  hybrid_flow(mode, x, last, 0.5, 1, half);
  if (hybrid_piece(1, last, x, &mode) != HYBRID_OK) return 1;
  printf("%g %g %g %g %g\n", quarter[1], half[0], half[1], x[0], x[1]);
}
"""

BOTH = r"""
#include <stdio.h>
#include "slow.h"
#include "Fast.h"
int main(void) {
  double x[SLOW_VARIABLES] = {0}, y[FAST_VARIABLES] = {0};
  int mode = 0;
  if (slow_step(2, NULL, x, &mode) != SLOW_OK || Fast_step(2, NULL, y, &mode) != FAST_OK) return 1;
  printf("%s %g %g\n", slow_names[0], x[SLOW_X_hybrid_x], y[FAST_X_hybrid_x]);
}
"""

CLOCKED = r"""
#include <stdio.h>
#include "export/model.h"
int main(void) {
  double x[HYBRID_VARIABLES] = {[X_u] = 1}, inputs[] = {1};
  int mode = 0;
  if (hybrid_step(1, inputs, x, &mode) != HYBRID_OK || hybrid_step(2, NULL, x, &mode) != HYBRID_OK) return 1;
  printf("%.9g %g %d %g\n", x[X_x], x[X_t], mode, hybrid_delays[0]);
}
"""


class C(Exported):
    def run_c(self, saved, start, inputs, slopes):
        """A model of format 1 runs under a driver that knows only hybrid_step()."""
        self.write("driver.c", DRIVER if saved["format"] == 1 else STATE_SPACE_DRIVER)
        if saved["format"] > 1:
            inputs = [u + du for u, du in zip(inputs, slopes, strict=True)]
        strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
        self.call(os.environ.get("CC", "cc"), *strict, "driver.c", "-lm", "-o", "driver")
        numbers = [*start, *inputs[0], *(value for row in inputs[1:] for value in (STEP, *row))]
        lines = self.call("./driver", text=" ".join(map(str, numbers))).splitlines()
        names = len(saved["states"] + saved["inputs"])
        return lines[:names], [[float(cell) for cell in line.split()] for line in lines[names:-1]], lines[-1]

    def test_runs_as_our_simulation_does(self):
        self.compare(self.run_c)

    def test_keeps_the_parts_of_a_step_for_straight_inputs(self) -> None:
        self.export(model([{"x": {"u": 1}}], inputs=["u"], hold=True))
        self.write("parts.c", PARTS)
        self.call(os.environ.get("CC", "cc"), "-std=c99", "-Wall", "-Werror", "parts.c", "-lm", "-o", "parts")
        self.assertEqual(self.call("./parts"), "1 0.5 2 2 4\n")

    def test_advances_the_time_and_says_that_the_caller_must_delay(self) -> None:
        self.export(DELAYED)
        self.assertIn("the caller must delay it", self.read("export/model.h"))
        self.write("timed.c", CLOCKED)
        self.call(os.environ.get("CC", "cc"), "-std=c99", "-Wall", "-Werror", "timed.c", "-lm", "-o", "timed")
        state, time, mode, delay = map(float, self.call("./timed").split())
        self.assertAlmostEqual(state, (2.13 + math.sin(2.13)) * math.exp(-0.87), delta=1e-6)
        self.assertEqual((time, mode, delay), (3, 1, 0.37))

    def test_two_headers_with_prefixes_share_a_program(self) -> None:
        for prefix, saved in (("slow", model([{"hybrid_x": {"1": 1}}])), ("Fast", model([{"hybrid_x": {"1": 3}}]))):
            self.write("model.json", json.dumps(saved))
            self.job("export", **{"from": "model.json"}, export={"prefix": prefix})
            self.write(f"{prefix}.h", self.read("export/model.h"))
        self.write("both.c", BOTH)
        self.call(os.environ.get("CC", "cc"), "-std=c99", "-Wall", "-Werror", "both.c", "-lm", "-o", "both")
        self.assertEqual(self.call("./both"), "hybrid_x 2 6\n")

    def test_takes_each_modes_own_substeps(self) -> None:
        saved = model([{"x": {"x": -20, "u": 20}}, {"x": {}}], inputs=["u"])
        saved["modes"][0]["substeps"] = 1
        self.compare(self.run_c, {"one coarse step": (saved, [1], "")})

    def test_takes_a_smooth_input_for_a_linear_one_without_slopes(self) -> None:
        def run_smooth(saved: dict, *rows: list) -> tuple:
            self.export(SYSTEMS["smooth input"][0])
            return self.run_c(saved, *rows)

        self.compare(run_smooth, {"linear": SYSTEMS["interpolated input"]})


@unittest.skipUnless(importlib.util.find_spec("scipy"), "there is no SciPy")
class Python(Exported):
    def run_python(self, saved, start, inputs, slopes):
        module = runpy.run_path(str(self.folder / "export/model.py"))
        run = module["simulate"](TIMES, start, inputs=inputs)
        return (
            list(module["NAMES"]),
            [[*states, mode] for states, mode in zip(run.states, run.modes, strict=True)],
            run.stop,
        )

    def test_runs_as_our_simulation_does(self):
        self.compare(self.run_python)

    def test_carries_the_time_and_dead_times(self) -> None:
        self.compare(self.run_python, {"timed": (TIMED, [0], ""), "delayed": (DELAYED, [0], "")})

    def test_estimates_slopes_as_our_simulation_does_or_takes_them(self) -> None:
        self.export(state_space(model([{"x": {"u": 1}}], inputs=["u"]), between=("smooth",)))
        times = [0.4 * i + 0.1 * math.sin(i) for i in (*range(14), 13, 14, 15)]
        inputs = [math.cos(2 * t) for t in times]
        self.write_table("rows.csv", [["t", "x", "u"], *([t, 0, u] for t, u in zip(times, inputs, strict=True))])
        self.job("simulate", **{"from": "model.json"}, data={"path": "rows.csv", "repeated_times": "events"})
        simulate = runpy.run_path(str(self.folder / "export/model.py"))["simulate"]
        ours = self.read_table("simulate/simulation.csv")[1:]
        for row, states in zip(ours, simulate(times, [0], 0, inputs).states, strict=True):
            self.assertAlmostEqual(float(row[1]), states[0], delta=1e-9)
        # u = t^3 has the integral 1/4, where a straight line has 1/2.
        self.assertAlmostEqual(simulate([0, 1], [0], 0, [0, 1], slopes=[0, 3]).states[1, 0], 0.25)

    def test_takes_a_start_with_all_latent_states_or_none(self) -> None:
        self.export(machine())
        module = runpy.run_path(str(self.folder / "export/model.py"))
        self.assertEqual(list(module["simulate"]([0], [3, 1, 5, 6], 0, [4, 0, 0]).states[0]), [3, 1, 5, 6])
        self.assertEqual(list(module["output"]([7, 1, 5, 6], 0, [4, 0, 0])), [7 - 2 * math.pi, 2])
        with self.assertRaisesRegex(ValueError, "start must have"):
            module["simulate"]([0], [3, 1, 5], 0, [4, 0, 0])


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

    def test_draws_feedthrough_and_says_what_the_variables_are(self) -> None:
        self.export(NAMED_LATENT)
        drawing = ElementTree.fromstring(self.call("dot", "-Tsvg", "export/model.dot"))
        texts = [node.text for node in drawing.findall(".//{*}text")]
        self.assertIn(f"recorded </script><b> = </script><b> - 2 {U}", texts)
        self.assertIn("Latent states, which no column holds: =1+1.", texts)
        self.assertIn('Inputs between samples: a"b */ (smooth).', texts)


class Latex(Exported):
    def test_holds_equations_guards_and_resets(self):
        self.export(ball(1)[0])
        text = self.read("export/model.tex")
        self.assertIn(r"\frac{\mathrm{d}v}{\mathrm{d}t} &= -9.81", text)
        self.assertIn(r"h < 0,\quad v := -0.8\,v", text)

    def test_holds_feedthrough_and_says_what_the_variables_are(self) -> None:
        self.export(machine())
        text = self.read("export/model.tex")
        self.assertIn(r"\text{recorded } y &= y + 0.25\,u - q", text)
        self.assertIn(r"\text{recorded } y &= y -0.5\,u", text)
        self.assertEqual(text.count(r"\text{recorded } a"), 1)
        self.assertIn(r"holds: $\textit{z1}$, $\textit{z2}$.", text)
        self.assertIn("$a$ (-3.14159 to 3.14159)", text)
        self.assertIn("$u$ (hold), $w$ (linear), $q$ (smooth)", text)

    def test_names_hold_no_commands(self):
        self.export(model([{r"\input{x}%": {"1": 2e-7}}]))
        self.assertIn(
            r"\texttt{\symbol{92}input\symbol{123}x\symbol{125}\symbol{37}}}{\mathrm{d}t} &= 2 \times 10^{-7}",
            self.read("export/model.tex"),
        )


@unittest.skipUnless(shutil.which("pdflatex"), "there is no pdfLaTeX")
class Typeset(Exported):
    def test_typesets(self):
        for saved in (NAMED, NAMED_LATENT, SYSTEMS["formulas"][0], model([{"θ_1 (°)": {"1": 1}}], inputs=["ω"])):
            self.export(saved)
            self.call("pdflatex", "-halt-on-error", "-interaction=nonstopmode", "export/model.tex")
