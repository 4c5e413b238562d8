"""The worked examples of docs/gallery.md, against the systems that made their data."""

import json
import os
import shutil
import sys
from pathlib import Path

from support import Case

GALLERY = Path(__file__).resolve().parents[3] / "docs/examples/gallery"


class Examples(Case):
    def fit(self, name):
        shutil.copytree(GALLERY, self.folder, dirs_exist_ok=True)
        if (GALLERY / f"{name}-generate.json").exists():
            self.call(os.environ["AMORE_RUN"], f"{name}-generate.json")
        else:
            self.call(sys.executable, "make_data.py")
        self.call(os.environ["AMORE_RUN"], f"{name}.json")
        return json.loads(self.read(f"{name}/model.json"))

    def check_modes(self, model, state, wanted, share):
        found = sorted((mode["equations"][state] for mode in model["modes"]), key=lambda terms: sorted(terms.items()))
        self.assertEqual([set(terms) for terms in found], [set(terms) for terms in wanted])
        for got, terms in zip(found, wanted, strict=True):
            for term, value in terms.items():
                self.assertAlmostEqual(got[term], value, delta=share * abs(value))

    def thresholds(self, model):
        conditions = [part for transition in model["automaton"]["transitions"] for part in transition["guard"]]
        return sorted((term, part["above"] / weight) for part in conditions for term, weight in part["sum"].items())

    def test_thermostat(self):
        model = self.fit("thermostat")
        self.assertEqual(model["states"], ["T", "T_dot"])
        self.check_modes(model, "T_dot", [{"1": heat, "T": -0.05, "T_dot": -0.7} for heat in (0.5, 1.7)], 0.05)
        self.assertEqual([(term, round(level, 1)) for term, level in self.thresholds(model)], [("T", 19), ("T", 21)])
        self.assertTrue(model["verdict"]["trusted"])

    def test_drive(self):
        model = self.fit("drive")
        self.check_modes(model, "v", [{"1": friction, "v": -1.5, "force": 1} for friction in (-0.8, 0.8)], 0.005)
        self.assertEqual([(term, round(level, 2)) for term, level in self.thresholds(model)], [("v", 0), ("v", 0)])
        self.assertTrue(model["verdict"]["trusted"])

    def test_step_test(self):
        model = self.fit("step-test")
        self.check_modes(model, "flow", [{"flow": -1 / 8, "valve": 2 / 8}], 0.005)
        self.assertAlmostEqual(model["delays"]["valve"], 3, delta=0.05)
        self.assertTrue(model["verdict"]["trusted"])

    def test_epidemic(self):
        model = self.fit("epidemic")
        truth = json.loads(self.read("epidemic-data/truth.json"))
        wanted = sorted((mode["equations"]["I"] for mode in truth["modes"]), key=lambda terms: terms["S*I"])
        for mode in model["modes"]:
            mode["equations"]["I"] = {term: round(value, 9) for term, value in mode["equations"]["I"].items()}
        self.check_modes(model, "I", wanted, 1e-6)
        self.assertEqual(self.thresholds(model), [])

    def test_particles(self):
        self.assertEqual(len(self.fit("particles")["modes"]), 4)
        self.assertGreater(json.loads(self.read("particles/scores.json"))["accuracy"], 0.99)
