#!/usr/bin/env python3
"""What each stage of a fit contributes: a noisy hopper, fitted with one stage at a time switched off."""

import argparse
import json
import statistics
import subprocess
import tempfile
from pathlib import Path

# The job keys that switch a stage off. No key leaves the guards out, so they are taken from the saved model.
STAGES: dict[str, list[str]] = {
    "None": [],
    "Search": ["train.random_start=true"],
    "Train": ["train.steps=0"],
    "Refine": ["train.refine=false"],
    "Explain": [],
}


def run(program: Path, task: str, output: Path, keys: list[str]) -> Path:
    options = [f"--set={key}" for key in keys]
    command = [str(program), "--quiet", f"--task={task}", f"--output={output}", *options]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    return output


def trial(program: Path, folder: Path, stage: str, seed: int) -> list[float]:
    """On series that the fit did not see: accuracy, wrong terms, RER, and the NMAE of a free run of 100 rows."""
    noise = "generate.noise=0.05"
    seen = run(program, "generate", folder / "seen", [noise, "generate.series=100", f"generate.seed={seed}"])
    unseen = run(program, "generate", folder / "unseen", [noise, "generate.series=20", f"generate.seed={seed + 1000}"])
    fitted = run(program, "fit", folder / "fit", [f"data.path={seen}/data.csv", "data.states=l,v", *STAGES[stage]])
    if stage == "Explain":
        model = json.loads((fitted / "model.json").read_text())
        model["automaton"]["transitions"] = []
        (fitted / "model.json").write_text(json.dumps(model))
    use = [f"from={fitted}", f"data.path={unseen}/data.csv"]
    segmented = run(program, "segment", folder / "segment", [*use, "data.labels=mode", f"truth={unseen}/truth.json"])
    ahead = run(program, "forecast", folder / "run", [*use, "forecast.kind=multi-step", "forecast.context=50"])
    scores = json.loads((segmented / "scores.json").read_text())
    errors = json.loads((ahead / "scores.json").read_text())["states"]
    return [scores["accuracy"], scores["wrong_terms"], scores["rer"], max(state["nmae"] for state in errors.values())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=Path("build/bin/amore-run"))
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    print("| Switched off | Accuracy | Wrong terms | RER | Free run, NMAE |\n| --- | ---: | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        for stage in STAGES:
            trials = [trial(args.program, Path(folder), stage, seed) for seed in range(args.seeds)]
            accuracy, terms, rer, error = (statistics.median(column) for column in zip(*trials, strict=True))
            print(f"| {stage} | {accuracy:.3f} | {terms:g} | {rer:.2g} | {error:.2g} |", flush=True)


if __name__ == "__main__":
    main()
