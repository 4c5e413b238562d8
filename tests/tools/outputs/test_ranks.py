"""Jobs under mpirun give what one process gives."""

import json
import os
import shutil
import signal
import subprocess
import time
import unittest

from support import Case

PROGRAM = os.environ["AMORE_RUN"]
MPIRUN = os.environ.get("AMORE_MPIRUN")
# Open MPI would refuse a container's root user, and more ranks than cores.
ENVIRONMENT = os.environ | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMP_NUM_THREADS": "1",
}


@unittest.skipUnless(MPIRUN, "the build has no MPI")
class Shared(Case):
    def start(self, ranks, beside=(), **keys):
        self.write("job.json", json.dumps({"output": f"on-{ranks}"} | keys))
        command = [MPIRUN, "-n", str(ranks), PROGRAM, "job.json", *beside]
        pipes = dict.fromkeys(["stdout", "stderr"], subprocess.PIPE)
        return subprocess.Popen(command, cwd=self.folder, env=ENVIRONMENT, stdin=subprocess.DEVNULL, text=True, **pipes)

    def on(self, ranks, status=0, **keys):
        process = self.start(ranks, **keys)
        out, err = process.communicate(timeout=300)
        self.assertEqual(process.returncode, status, err)
        return out + err

    def assert_same_equations(self, *folders):
        alone, shared = (json.loads(self.read(f"{folder}/model.json")) for folder in folders)
        for wanted, found in zip(alone["modes"], shared["modes"], strict=True):
            for state, equation in wanted["equations"].items():
                self.assertEqual(found["equations"][state].keys(), equation.keys())
                for term, value in equation.items():
                    self.assertAlmostEqual(found["equations"][state][term] / value, 1, delta=1e-6)
        return alone, shared

    def assert_same_fit(self, ranks, **keys):
        self.on(1, **keys)
        said = self.on(ranks, **keys)
        self.assertEqual(said.count("Found "), 1)
        alone, shared = self.assert_same_equations("on-1", f"on-{ranks}")
        events = [[(t["from"], t["to"], t["count"]) for t in m["automaton"]["transitions"]] for m in (alone, shared)]
        self.assertEqual(*events)
        tables = [self.read_table(f"on-{n}/segments.csv") for n in (1, ranks)]
        keys_and_mode = tables[0][0].index("mode") + 1
        self.assertTrue(all(a[:keys_and_mode] == b[:keys_and_mode] for a, b in zip(*tables, strict=True)))
        scores = [json.loads(self.read(f"on-{n}/scores.json")) for n in (1, ranks)]
        for name in ("rows", "accuracy", "log_likelihood"):
            self.assertAlmostEqual(scores[0].get(name), scores[1].get(name), delta=1e-4)
        return said

    def generate(self, **settings):
        self.job("generate", generate=settings)
        return {"path": "generate/data.csv", "labels": "mode"}

    def split(self, files):
        header, *rows = self.read_table("generate/data.csv")
        for i in range(files):
            self.write_table(f"part{i}.csv", [header, *rows[len(rows) * i // files : len(rows) * (i + 1) // files]])
        return {"path": "part*.csv", "states": ["l", "v"], "labels": "mode"}

    def test_the_series_of_one_noisy_file(self):
        said = self.assert_same_fit(2, data=self.generate(series=60, noise=0.01))
        self.assertIn("Rows held by each rank: 4500, 4500", said)

    def test_each_rank_reads_its_own_files(self):
        self.generate(series=40)
        self.assertIn("Read 1500 rows", self.assert_same_fit(3, data=self.split(4)))

    def test_large_batches_share_their_gradients(self):
        self.assert_same_fit(2, data=self.generate(series=60), train={"recipe": "paper", "steps": 60})
        losses = [[float(row[1]) for row in self.read_table(f"on-{n}/loss.csv")[1:]] for n in (1, 2)]
        for alone, shared in zip(*losses, strict=True):
            self.assertAlmostEqual(alone, shared, delta=1e-4)

    def test_more_ranks_than_series(self):
        self.assertIn("only 1 of the 2 ranks", self.assert_same_fit(2, data=self.generate(series=1, rows=600)))

    def test_a_rank_with_no_rows_keeps_step_through_empty_cells(self):
        data = self.generate(series=1, rows=600)
        header, *rows = self.read_table(data["path"])
        for row in rows[1::2]:
            row[header.index("v")] = ""
        self.write_table(data["path"], [header, *rows])
        self.assert_same_fit(2, data=data)

    def test_interacting_objects(self):
        data = self.generate(system="particles", series=12)
        self.assert_same_fit(2, data=data, model={"type": "amore-mio", "max_modes": 3}, train={"steps": 10})
        edges = [[row[:-1] for row in self.read_table(f"on-{n}/edges.csv")] for n in (1, 2)]
        self.assertTrue(edges[0] == edges[1])

    def test_a_sweep(self):
        keys = {"task": "sweep", "data": self.generate(series=10), "sweep": {"seeds": [0, 1, 2, 1]}}
        self.on(1, **keys)
        self.assertNotIn("Run 2 of", self.on(2, **keys))
        self.assertEqual(self.read("on-1/sweep.csv"), self.read("on-2/sweep.csv"))

    def test_files_that_differ_are_judged_together(self):
        self.generate(series=4)
        data = self.split(2)
        first, second = self.read("part0.csv"), self.read("part1.csv")
        self.write("part1.csv", second.replace(",0\n", ",flight\n"))
        self.assertIn("each rank read all", self.assert_same_fit(2, data=data))
        self.write("part0.csv", first.replace("mode\n", "mode\n,s,m,m/s,\n"))
        self.write("part1.csv", second.replace("mode\n", "mode\n,s,mm,m/s,\n"))
        self.assertEqual(self.on(2, status=2, data=data).count("column 'l' is in 'mm'"), 1)

    def test_a_failure_on_one_rank_ends_the_job_with_its_message(self):
        said = self.on(1, status=2, data=self.generate(series=4), beside=[":", "-n", "1", PROGRAM, "absent.json"])
        self.assertEqual(said.count("amore-run: rank 1: "), 1, said)
        self.assertIn("absent.json", said)
        self.assertFalse((self.folder / "on-1/model.json").exists())

    def test_uneven_series_leave_no_rank_idle(self):
        self.generate(series=2)
        header, _, *rows = self.read_table("generate/data.csv")
        self.write_table("uneven.csv", [header, *rows])
        self.assertIn("each rank: 149, 150", self.on(2, data={"path": "uneven.csv"}))

    def test_ranks_with_different_jobs_are_refused_unless_they_work_alone(self):
        self.generate(series=8)
        self.split(2)
        second = [":", "-n", "1", PROGRAM, "job.json"]
        said = self.on(1, status=2, data={"path": "part0.csv"}, beside=[*second, "part1.csv"])
        self.assertEqual(said.count("ranks 0 and 1 differ in data.path"), 1, said)
        said = self.on(1, status=2, data={"path": "part0.csv"}, beside=[*second, "-s", "train.seed=1"])
        self.assertIn("differ in train.seed", said)
        self.assertFalse((self.folder / "on-1/model.json").exists())
        self.on(1, data={"path": "part0.csv"}, beside=["--alone", *second, "part1.csv", "--alone", "-o", "other"])
        self.assertEqual([json.loads(self.read(f"{out}/scores.json"))["rows"] for out in ("on-1", "other")], [600, 600])

    def test_the_same_relative_path_in_two_folders_is_two_jobs(self):
        self.generate(series=2)
        (self.folder / "other").mkdir()
        self.write("other/job.json", json.dumps({"output": "../on-1", "data": {"path": "data.csv"}}))
        for name in ("data.csv", "other/data.csv"):
            self.write(name, self.read("generate/data.csv"))
        beside = [":", "-n", "1", "-wdir", self.folder / "other", PROGRAM, "job.json"]
        self.assertIn("differ in data.path", self.on(1, status=2, data={"path": "data.csv"}, beside=beside))

    def test_a_stopped_job_resumes_on_any_number_of_ranks(self):
        keys = {"data": self.generate(series=60), "train": {"recipe": "paper", "steps": 2000, "checkpoint_seconds": 0}}
        self.on(2, **keys, output="unbroken")
        process = self.start(2, **keys)
        checkpoint = self.folder / "on-2/checkpoint.bin"
        while process.poll() is None and not (checkpoint.exists() and b"train/values" in checkpoint.read_bytes()):
            time.sleep(0.005)
        ranks = subprocess.check_output(["pgrep", "-P", str(process.pid)], text=True).split()
        os.kill(int(ranks[-1]), signal.SIGKILL)
        process.communicate(timeout=300)
        self.assertNotEqual(process.returncode, 0)
        shutil.copytree(self.folder / "on-2", self.folder / "on-1")
        for count in (2, 1):
            self.assertIn("Training resumes", self.on(count, **keys))
        self.assertEqual(self.read("on-2/model.json"), self.read("unbroken/model.json"))
        self.assert_same_equations("unbroken", "on-1")
