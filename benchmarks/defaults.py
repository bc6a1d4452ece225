"""What measuring the discretisation error adds to a run of the default 16,384 paths."""

from functools import partial

from benchmarks.problem import seconds
from solvers import Case


def run():
    for name in ("hull-white", "local-vol", "cir", "jumps", "ratings"):
        case = Case.example(name)
        # With the mesh and the steps given, turning the measure off leaves no pilot either.
        fixed = {"space.maturity": case.model.space.maturity.vertices.tolist()}
        fixed["time.steps"] = case.settings.get("steps", 40)
        solve = partial(Case.example(name, fixed).solve, paths=2**14, threads=1)
        on, off = seconds(solve, partial(solve, discretisation=False), repeats=5)
        yield f"{name}: measuring the discretisation error", f"{off:.2f} s without", f"{on / off - 1:+.0%}"
