"""The paper's tables: what each row runs, and the figures that Liu, Magliacane, Kofinas and Gavves (2024) report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from trials import Setting


@dataclass(frozen=True)
class Block:
    """The rows of one setting: the paper's, each as its cells joined by `|`, and then ours."""

    label: str
    setting: Setting
    published: dict[str, str] = field(default_factory=dict)
    methods: Sequence[str] = ("sindy", "paper", "auto")


@dataclass(frozen=True)
class Table:
    name: str
    columns: Mapping[str, Sequence[str]]  # each heading's figures, which share a cell
    blocks: Sequence[Block]


RECIPES = ("paper", "auto")
TAPE = ("tape",)
FORECASTERS = ("hold", *RECIPES)
SEGMENTATION = {"NMI": ["nmi"], "ARI": ["ari"], "Accuracy": ["accuracy"], "F1": ["f1"], "RER": ["rer"]}
STRUCTURE = {"Modes": ["modes"], "Wrong terms": ["wrong_terms"]}
BOTH_KINDS = {
    "One-step NMAE / NRMSE": ["one-step nmae", "one-step nrmse"],
    "20-step NMAE / NRMSE": ["multi-step nmae", "multi-step nrmse"],
}

HOPPER = Setting()
SIR = Setting("sir", context=600)
COS_EXP = Setting("cos-exp", degree=3, context=10)
PARTICLES = Setting("particles", held_out=50, degree=3, max_modes=5, context=80, horizon=20)
SALSA = Setting("salsa", held_out=3, degree=3, max_modes=5, context=80, horizon=20)
SMOOTH = {  # the degree, and the paper's log10 NRMSE
    "linear": (2, None),
    "coupled": (2, -1.18),
    "cubic": (3, -1.06),
    "lorenz": (2, -1.23),
    "hopf": (3, -1.03),
    "selkov": (3, -1.49),
    "duffing": (3, -1.17),
}


def by_state(*states: str) -> dict[str, Sequence[str]]:
    names = " / ".join(states)
    return {f"{score.upper()} {names}": [f"one-step {score} {s}" for s in states] for score in ("nmae", "nrmse")}


def both(sindy: str, amore: str) -> dict[str, str]:
    return {"Hybrid-SINDy": sindy, "AMORE": amore}


def smooth(system: str, degree: int, published: float | None) -> Block:
    setting = Setting(system, series=20, held_out=4, degree=degree, max_modes=1, context=200, horizon=100)
    return Block(system, setting, {} if published is None else {"AMORE": f"|| {10**published:.3f}"}, FORECASTERS)


def with_interactions(setting: Setting, amore: dict[str, str], mio: str, methods: Sequence[str]) -> list[Block]:
    return [
        Block("Each object alone", setting, amore, methods),
        Block("Interacting", replace(setting, interacting=True), {"AMORE-MIO": mio}, RECIPES),
    ]


FEW = {3: replace(HOPPER, series=3), 20: replace(HOPPER, series=20)}
NO_COUNTS = replace(HOPPER, counts=False)

TABLES = [
    Table("hopper", SEGMENTATION | STRUCTURE, [
        Block("As published", HOPPER, both("0.426|0.383|0.705|0.691|7.5e-3", "0.928|0.967|0.991|0.993|2.4e-4|2|0")),
        Block("No counts", NO_COUNTS, {"AMORE": "0.903|0.929|0.970|0.975|2.8e-4"}, RECIPES),
        Block("20 series", FEW[20], both("0.422|0.383|0.698|0.693|8.2e-3", "0.774|0.762|0.846|0.853|5.1e-3")),
        Block("3 series", FEW[3], both("0.425|0.377|0.693|0.684|8.3e-3", "0.238|0.217|0.474|0.429|1.7e-2")),
        Block("Δt 0.066", replace(HOPPER, step=0.066), both("0.422|0.385|0.701|0.697", "0.925|0.973|0.986|0.982")),
        Block("Δt 0.132", replace(HOPPER, step=0.132), both("0.235|0.201|0.447|0.413", "0.458|0.369|0.627|0.644")),
        Block("Δt 0.264", replace(HOPPER, step=0.264), both("0.226|0.183|0.382|0.376", "0.417|0.335|0.574|0.580")),
        Block("Degree 3", replace(HOPPER, degree=3), both("0.384||||8.1e-3", "0.936||||2.3e-4")),
        Block("Degree 5", replace(HOPPER, degree=5), both("0.316||||9.7e-3", "0.933||||2.8e-4")),
        Block("Up to 5 modes", replace(HOPPER, max_modes=5), {"AMORE": "0.932||||2.0e-4"}, RECIPES),
        Block("Up to 10 modes", replace(HOPPER, max_modes=10), {"AMORE": "0.937||||2.1e-4"}, RECIPES),
        Block("Degree 5, 5 modes", replace(HOPPER, degree=5, max_modes=5), {"AMORE": "|||||2|0"}, RECIPES),
    ]),
    Table("hopper-forecast", by_state("l", "v"), [
        Block("As published", HOPPER, both("0.240 / 0.314|0.336 / 0.372", "0.008 / 0.039|0.026 / 0.059"), FORECASTERS),
        Block("No counts", NO_COUNTS, {"AMORE": "0.014 / 0.046|0.052 / 0.068"}, RECIPES),
        Block("20 series", FEW[20], {"AMORE": "0.036 / 0.057|0.106 / 0.129"}, RECIPES),
        Block("3 series", FEW[3], {"AMORE": "0.091 / 0.160|0.315 / 0.348"}, RECIPES),
    ]),
    Table("sir", SEGMENTATION | STRUCTURE, [
        Block("", SIR, both("0.296|0.283|0.538|0.519|3.4e-3", "0.475|0.483|0.731|0.735|1.8e-4|2|0")),
    ]),
    Table("sir-forecast", by_state("S", "I"), [
        Block("", SIR, both("0.316 / 0.363|0.414 / 0.453", "0.088 / 0.113|0.142 / 0.181"), FORECASTERS),
    ]),
    Table("tape", SEGMENTATION | STRUCTURE | {"One-step NMAE": ["one-step nmae"]}, [
        Block("Hopper", HOPPER, {"AMORE": "0.928|0.967|0.991|0.993|2.4e-4|2|0|0.024"}, TAPE),
        Block("Hopper, no counts", NO_COUNTS, {"AMORE": "0.903|0.929|0.970|0.975|2.8e-4|||0.030"}, TAPE),
        Block("Hopper, 20 series", FEW[20], {"AMORE": "0.774|0.762|0.846|0.853|5.1e-3|||0.047"}, TAPE),
        Block("Hopper, 3 series", FEW[3], {"AMORE": "0.238|0.217|0.474|0.429|1.7e-2|||0.126"}, TAPE),
        Block("Hopper, Δt 0.066", replace(HOPPER, step=0.066), {"AMORE": "0.925|0.973|0.986|0.982"}, TAPE),
        Block("Hopper, degree 5, 5 modes", replace(HOPPER, degree=5, max_modes=5), {"AMORE": "|||||2|0"}, TAPE),
        Block("SIR", SIR, {"AMORE": "0.475|0.483|0.731|0.735|1.8e-4|2|0|0.101"}, TAPE),
    ]),
    Table("smooth", {"RER": ["rer"], "Wrong terms": ["wrong_terms"], "100-step NRMSE": ["multi-step nrmse"]}, [
        smooth(system, *rest) for system, rest in SMOOTH.items()
    ]),
    Table("cos-exp", {"Accuracy": ["accuracy"], "RER": ["rer"]} | STRUCTURE, [
        Block("With sin, cos, exp", replace(COS_EXP, functions=("sin", "cos", "exp")), {"AMORE": "||2|1"}, RECIPES),
        Block("Polynomials only", COS_EXP, {"AMORE": "||2|6"}, RECIPES),
    ]),
    Table("particles", SEGMENTATION | STRUCTURE | {"Edge AUC": ["edge_auc"]}, with_interactions(
        PARTICLES, both("0.205|0.192|0.414|0.407|2.7e-2", "0.418|0.405|0.692|0.684|6.1e-3"),
        "0.453|0.442|0.741|0.735|4.3e-3|4|0", ("sindy", *RECIPES),
    )),
    Table("particles-forecast", BOTH_KINDS, with_interactions(
        PARTICLES, both("0.340 / 0.431|0.372 / 0.487", "0.184 / 0.265|0.217 / 0.302"),
        "0.146 / 0.217|0.186 / 0.259", FORECASTERS,
    )),
    Table("salsa", BOTH_KINDS, with_interactions(
        SALSA, both("0.362 / 0.405|0.416 / 0.433", "0.291 / 0.361|0.334 / 0.373"),
        "0.272 / 0.335|0.301 / 0.352", FORECASTERS,
    )),
]  # fmt: skip
