"""What amore-run and its set-up owe to a shell, a pipe, a launcher and a disk."""

import json
import os
import re
import shutil
import subprocess
import unittest
from pathlib import Path

from support import Case

PROGRAM = os.environ["AMORE_RUN"]
ROOT = Path(__file__).resolve().parents[3]
MODEL = ROOT / "tests/tools/fixtures/format-1.json"


class Shell(Case):
    def attempt(self, *command, text=None, **environment):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(("OMP_WAIT", "GOMP_"))}
        options = {"capture_output": True, "encoding": "utf-8", "timeout": 600}
        return subprocess.run(command, cwd=self.folder, input=text, env=inherited | environment, **options)

    def hopper(self):
        self.call(PROGRAM, "generate", "-s", "generate.series=1", "-o", "generate")
        return self.read("generate/data.csv").splitlines()


class Program(Shell):
    def filter(self, lines):
        return self.attempt(PROGRAM, "filter", "-f", MODEL, text="\n".join(lines) + "\n")

    def test_the_first_word_may_be_the_task(self):
        self.assertEqual(self.hopper(), self.hopper())  # The second time, a folder has the task's name.
        self.call(PROGRAM, "forecast", "generate/data.csv", "-f", MODEL)
        self.assertIn("l_lower", self.read("data-results/forecast.csv"))

    def test_a_comma_inside_a_term_does_not_end_it(self):
        self.hopper()
        self.call(PROGRAM, "generate/data.csv", "-s", "model.terms=max(l,1),min(v,0)", "-s", "model.modes=1")
        for term in ("max(l,1)", "min(v,0)"):
            self.assertIn(json.dumps(term), self.read("data-results/model.json").replace(" ", ""))

    def test_the_filter_skips_garbled_lines(self):
        lines = self.hopper()[:40]
        clean = self.filter(lines).stdout
        for garbled in ("0,0.5,1.2", "0,0.7,1.2,3,0,7,7", "0,0.7,1.x2,3,0", "0,-5,1,1,0", "\u00ff#@!"):
            for place in (1, 20):
                if place == 1 and garbled.startswith("0,-5"):
                    continue  # As a first row it is sound.
                with self.subTest(garbled=garbled, place=place):
                    done = self.filter([*lines[:place], garbled, *lines[place:]])
                    self.assertEqual((done.returncode, done.stdout), (0, clean), done.stderr)
                    self.assertEqual(done.stderr.count("skipped"), 1, done.stderr)

    def test_the_filter_outlives_a_time_that_was_garbled_into_the_future(self):
        lines = self.hopper()[:40]
        done = self.filter([*lines[:20], "0,500,1,1,0", *lines[20:]])
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertEqual(done.stdout.splitlines()[-18:], self.filter([lines[0], *lines[21:]]).stdout.splitlines()[-18:])

    def test_the_filter_gives_up_on_a_stream_of_nothing_but_garbage(self):
        done = self.filter([*self.hopper()[:5], *["0,1,2"] * 2000])
        self.assertEqual(done.returncode, 2)
        self.assertIn("1000 bad lines in a row", done.stderr)

    def test_a_rank_works_alone_on_request_and_without_mpi(self):
        for flags in [["--alone"]] + ([] if os.environ["AMORE_MPIRUN"] else [[]]):
            done = self.attempt(PROGRAM, "generate", "-s", "generate.series=1", *flags, PMI_SIZE="2")
            self.assertEqual(done.returncode, 0, done.stderr)
            self.assertEqual("no MPI" in done.stderr, not flags)

    def test_idle_threads_soon_sleep_unless_the_user_says_otherwise(self):
        def spins(**environment):
            said = self.attempt(PROGRAM, "--version", OMP_DISPLAY_ENV="verbose", **environment).stderr
            return re.findall(r"GOMP_SPINCOUNT = '(\d+)'", said)

        if spins(GOMP_SPINCOUNT="7"):  # Only GCC's OpenMP has this setting.
            self.assertEqual(
                [spins(), spins(GOMP_SPINCOUNT="7"), spins(OMP_WAIT_POLICY="passive")], [["3000"], ["7"], ["0"]]
            )


@unittest.skipUnless(shutil.which("strace"), "strace is not installed")
class Disk(Shell):
    def test_the_checkpoint_goes_only_when_the_results_are_on_disk(self):
        self.hopper()
        trace = ["strace", "-y", "-o", "calls", "-e", "trace=/^(fsync|rename|unlink)"]
        done = self.attempt(*trace, PROGRAM, "generate/data.csv", "-o", "out", ASAN_OPTIONS="detect_leaks=0")
        self.assertEqual(done.returncode, 0, done.stderr)
        in_order = r'(?s)rename[^\n]*model\.json".*fsync\(\d+<[^>]*/out>\).*unlink[^\n]*checkpoint\.bin"[^\n]*= 0'
        self.assertRegex(self.read("calls"), in_order)


class Setup(Shell):
    def test_old_tools_are_named_before_anything_is_installed(self):
        for tool, says in {
            "g++": "echo 9.4.0",
            "cmake": "echo cmake version 3.16.3",
            "apt-get": "touch $0.ran",
        }.items():
            self.write(tool, f"#!/bin/sh\n{says}\n")
            (self.folder / tool).chmod(0o755)
        done = self.attempt(ROOT / "tools/setup.sh", "demo", PATH=f"{self.folder}:{os.environ['PATH']}", CXX="g++")
        self.assertEqual(done.returncode, 1)
        self.assertIn("g++ is version 9.4.0, and AMORE needs 12", done.stderr)
        self.assertIn("CMake is version 3.16.3, and AMORE needs 3.25", done.stderr)
        self.assertFalse((self.folder / "apt-get.ran").exists())

    def test_every_missing_library_is_named_at_once(self):
        hidden = [f"-DCMAKE_DISABLE_FIND_PACKAGE_{name}=ON" for name in ("hwy", "fmt")]
        done = self.attempt("cmake", "-S", ROOT, "-B", "build", *hidden, PKG_CONFIG_LIBDIR=str(self.folder))
        self.assertEqual(done.returncode, 1)
        self.assertRegex(done.stderr, "(?s)libhwy-dev.*libfmt-dev.*libminizip-dev")

    def test_pip_names_every_library_that_the_set_up_installs(self):
        packages = re.search(r"(?s)build_packages=\((.*?)\)", (ROOT / "tools/setup.sh").read_text())[1].split()
        advice = (ROOT / "pyproject.toml").read_text()
        self.assertEqual([name for name in packages if name.endswith("-dev") and name not in advice], [])
