"""The files of checkpoints of formats 1 to 3, and of a study's totals of format 1. Work goes on in its own format."""

import dataclasses
import hashlib
import json
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hbeta import __version__
from hbeta.arrays import Array
from solvers.engine.assemble import case_of
from solvers.engine.checkpoint import RUN_TOTALS, Checkpoint, Store, folder_of, with_fits
from solvers.engine.plan import Plan
from solvers.engine.request import digest_of
from solvers.engine.simulation import OUTPUT_SAMPLE, Simulation
from solvers.engine.totals import DAMAGE, StoredTotals, Totals, flat
from solvers.equation.fits import Fit
from solvers.equation.model import Model
from solvers.noise.noise import Noise
from solvers.studies.legacy.editions import format_of

FORMATS = {1, 2, 3}
#: Numbers of the state that a run without variance reduction did not carry.
_WEIGHTS = ("survival ", "expected loss ")


def _facts(file: Path) -> dict[str, Any]:
    with suppress(*DAMAGE), np.load(file) as stored:
        return dict(json.loads(str(stored["facts"])))
    return {}


def _run_files(out: Path) -> list[Path]:
    files = sorted(folder_of(out).glob(f"*/{RUN_TOTALS}"))
    return [file for file in files if _facts(file).get("format_version") in FORMATS]


def formats_beside(out: Path) -> set[int]:
    return {_facts(file)["format_version"] for file in _run_files(out)}


def has_study_totals(out: Path) -> bool:
    return any(folder_of(out).glob("study-*.npz"))


def with_stored_fits(model: Model, out: Path) -> Model:
    """Return the model as the interrupted run had it, where an optimiser would now give other last digits."""
    for file in sorted(_run_files(out), key=lambda file: -file.stat().st_mtime):
        with suppress(*DAMAGE), np.load(file) as stored:
            fits = {name: Fit(stored[f"given {name}"], stored[f"found {name}"]) for name in model._fits()}
            if all(fit.repeats(model._fits()[name]) for name, fit in fits.items()):
                return with_fits(model, fits)
    return model


def file_of_run(out: Path, simulation: Simulation) -> Path:
    """Format 1 named its folder by every digit of the case, and a derived number's differ from machine to machine."""
    named = folder_of(out) / _identity(simulation) / RUN_TOTALS
    if named.exists() or format_of(simulation.plan.settings) > 1:
        return named
    return next((file for file in _run_files(out) if _continues(file, simulation)), named)


def _identity(simulation: Simulation) -> str:
    plan = simulation.plan
    version = format_of(plan.settings)
    case = case_of(plan)
    if version < 3:
        del case["sampling"]["reduce_variance"]
    else:
        case["format"] = 3
    facts = [case, plan.keep, simulation.tracked, plan.schedule.saved.tolist(), plan.schedule.maturities.tolist()]
    text = json.dumps(facts, default=str, sort_keys=True)
    if version > 1:
        text = json.dumps(json.loads(text, parse_float=lambda digits: round(float(digits), 10) + 0.0))
    layout = plan.system.layout
    weights = [] if plan.settings.reduce_variance else [name for name in layout.own if name.startswith(_WEIGHTS)]
    initial = np.delete(plan.system.initial, list(map(layout.row, weights)))
    digest = hashlib.sha256(text.encode())
    for array in (initial.round(10) + 0.0, *(plan.given or ())):
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()[:20]


def _tolerances(plan: Plan) -> tuple[float, float]:
    """Format 1 did not keep what was fitted, and so must allow for the optimiser's last digits."""
    return (1e-4, 1e-5) if format_of(plan.settings) == 1 and plan.model._fits() else StoredTotals.tolerances


def _continues(file: Path, simulation: Simulation) -> bool:
    """Return whether totals of format 1 begin as this run does: each sum is taken from its first path's value."""
    facts, plan = _facts(file), simulation.plan
    if facts["format_version"] != 1:
        return False
    ours = flat(simulation.record(Noise(simulation.sampler, 0, 1)).tally)
    with suppress(*DAMAGE), np.load(file) as stored:
        done = stored["sum/paths"].sum()
        sums = {key for key in stored.files if key.startswith(("runs/", "paths/"))}
        kept = {shape[0] for name, (shape, _) in facts["samples"].items() if name != "legs"}
        return bool(
            done == min(facts["done"] * facts["batch_size"], plan.paths)
            and kept <= {min(done, max(plan.keep, OUTPUT_SAMPLE))}
            and ("max/lipschitz" in stored.files) == bool(simulation.tracked)
            and sums == {key for key in ours if key.startswith(("runs/", "paths/"))}
            and all(stored[key].shape == ours[key].shape for key in sums)
            and all(np.allclose(stored[key][..., -1], ours[key][..., -1], *_tolerances(plan)) for key in sums)
        )
    return False


class _RunTotals(StoredTotals):
    """They count batches, and hold the batch size and what an optimiser fitted."""

    def __init__(self, file: Path, simulation: Simulation) -> None:
        super().__init__(file, simulation.fingerprint())
        self.tolerances = _tolerances(simulation.plan)
        self._simulation = simulation

    def header(self, facts: dict[str, Any]) -> dict[str, Any]:
        plan = self._simulation.plan
        stored = {"format_version": format_of(plan.settings), "hbeta_version": __version__, "done": facts["batches"]}
        stored |= {"batch_size": self._simulation.batch_size, "samples": facts["samples"]}
        entries: dict[str, Any] = {"facts": json.dumps(stored)}
        for name, fit in plan.model._fits().items():
            entries |= {f"given {name}": fit.given, f"found {name}": fit.found}
        return entries

    def facts_of(self, stored: Mapping[str, Array]) -> dict[str, Any]:
        facts = super().facts_of(stored)
        simulation = self._simulation
        simulation.draws = dataclasses.replace(simulation.draws, batch_size=facts["batch_size"])
        paths = min(facts["done"] * facts["batch_size"], simulation.plan.paths)
        return {"paths": paths, "batches": facts["done"], "samples": facts["samples"]}


class _StudyTotals(StoredTotals):
    """They count paths."""

    def header(self, facts: dict[str, Any]) -> dict[str, Any]:
        return {"format_version": 1, "done": facts["paths"]}

    def facts_of(self, stored: Mapping[str, Array]) -> dict[str, Any]:
        return {"paths": int(stored["done"]), "batches": 0, "samples": {}}


class EarlierCheckpoint(Checkpoint):
    """All the earlier work beside a result file. It keeps no choices."""

    def __init__(self, out: Path) -> None:
        super().__init__(folder_of(out), {}, resumes=True)
        self._out = out
        self._files: list[Path] = []

    chosen = Store.chosen

    def totals_of_run(self, simulation: Simulation) -> Totals:
        file = file_of_run(self._out, simulation)
        self._files.append(file)
        return self.open_run(lambda: _RunTotals(file, simulation), simulation.plan.paths)

    def totals_of_study(self, facts: Callable[[], Any], fingerprint: Callable[[], Array]) -> Totals:
        self._files.append(folder_of(self._out) / f"study-{digest_of(facts())}.npz")
        return self.open_study(_StudyTotals(self._files[-1], fingerprint()))

    def set_aside(self) -> Path:
        """Where it is, it is in no later run's way."""
        self.close()
        return self.folder

    def remove(self) -> None:
        self.close()
        for file in self._files:
            if file.name == RUN_TOTALS:
                shutil.rmtree(file.parent, ignore_errors=True)
            else:
                file.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()
