"""Runs amore-run in a folder of its own."""

import csv
import json
import os
import subprocess
import tempfile
import unittest
from pathlib import Path

HOSTILE = ["</script><b>", "=1+1", 'a"b */']


class Case(unittest.TestCase):
    def setUp(self):
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.folder = Path(scratch.name)

    def call(self, *command, text=None):
        done = subprocess.run(command, cwd=self.folder, input=text, capture_output=True, encoding="utf-8", timeout=600)
        self.assertEqual(done.returncode, 0, done.stdout[-2000:] + done.stderr[-2000:])
        return done.stdout

    def job(self, task, **keys):
        self.write("job.json", json.dumps({"task": task, "output": task} | keys))
        return self.call(os.environ["AMORE_RUN"], "job.json")

    def write(self, name, text):
        (self.folder / name).write_text(text, encoding="utf-8")

    def read(self, name):
        return (self.folder / name).read_text(encoding="utf-8")

    def write_table(self, name, rows):
        with open(self.folder / name, "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)

    def read_table(self, name):
        return list(csv.reader(self.read(name).splitlines()))
