"""A run's totals on disk, from which it can go on to the very same numbers."""

import hashlib
import itertools
import json
import math
import shutil
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hbeta import __version__
from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.engine.assemble import case_of
from solvers.engine.collector import Collector
from solvers.engine.simulation import OUTPUT_SAMPLE, Simulation
from solvers.engine.stepping import payoffs_on
from solvers.engine.totals import DAMAGE, SECONDS_APART, flat, folder_of, tally_of
from solvers.equation.fits import Fit
from solvers.equation.future import Regressed
from solvers.equation.model import Model
from solvers.noise.noise import Noise
from solvers.storage.atomic import replacing
from solvers.storage.spool import Spool

#: Format 2 carries today's curve exactly, follows breaks, and checks the dates that are priced. Format 3 reduces
#: the variance, and saves at rounder times.
FORMAT_VERSION = 3


class _OtherFitsError(Exception):
    """A checkpoint of the same case gives other values on its first paths, and its regressions may be the cause."""


def _facts(file: Path) -> dict[str, Any]:
    with suppress(*DAMAGE), np.load(file) as stored:
        return dict(json.loads(str(stored["facts"])))
    return {}


def formats_beside(out: Path) -> set[int | None]:
    return {_facts(file).get("format_version") for file in folder_of(out).glob("*/totals.npz")}


def with_stored_fits(model: Model, out: Path) -> Model:
    """The model as the interrupted run had it, where an optimiser would now give other last digits."""
    ours = model._fits()
    for file in sorted(folder_of(out).glob("*/totals.npz"), key=lambda file: -file.stat().st_mtime) if ours else ():
        with suppress(*DAMAGE), np.load(file) as stored:
            theirs = {name: Fit(stored[f"given {name}"], stored[f"found {name}"]) for name in ours}
            if all(fit.repeats(ours[name]) for name, fit in theirs.items()):
                same = all(np.array_equal(fit.found, ours[name].found) for name, fit in theirs.items())
                return model if same else model._refitted(theirs)
    return model


def has_checkpoint(out: Path, simulation: Simulation) -> bool:
    return (_own_folder(out, simulation) / "totals.npz").exists()


def _own_folder(out: Path, simulation: Simulation) -> Path:
    """Format 1 named it by every digit of the case, and those of a derived number differ from machine to machine."""
    named = folder_of(out) / _identity(simulation)
    if named.exists() or not simulation.plan.model._format_1:
        return named
    return next((f.parent for f in sorted(folder_of(out).glob("*/totals.npz")) if _continues(f, simulation)), named)


def _continues(file: Path, simulation: Simulation) -> bool:
    """Whether totals of format 1 begin as this run does: each of their sums is taken from its first path's value."""
    facts, ours = _facts(file), flat(simulation.record(Noise(simulation.sampler, 0, 1)).tally)
    if facts.get("format_version") != 1:
        return False
    with suppress(*DAMAGE), np.load(file) as stored:
        done, sums = stored["sum/paths"].sum(), {key for key in stored.files if key.startswith(("runs/", "paths/"))}
        kept = {shape[0] for name, (shape, _) in facts["samples"].items() if name != "legs"}
        return bool(
            done == min(facts["done"] * facts["batch_size"], simulation.plan.paths)
            and kept <= {min(done, max(simulation.plan.keep, OUTPUT_SAMPLE))}
            and ("max/lipschitz" in stored.files) == bool(simulation.tracked)
            and sums == {key for key in ours if key.startswith(("runs/", "paths/"))}
            and all(_same(stored[key][..., -1], ours[key][..., -1], simulation) for key in sums)
        )
    return False


def _same(theirs: Array, ours: Array, simulation: Simulation) -> bool:
    # Format 1 did not keep what was fitted, and so must allow for the optimiser's last digits.
    tolerances = (1e-4, 1e-5) if simulation.plan.model._format_1 and simulation.plan.model._fits() else (1e-9, 1e-12)
    return theirs.shape == ours.shape and np.allclose(theirs, ours, *tolerances)


def _identity(simulation: Simulation) -> str:
    schedule = simulation.plan.schedule
    case = case_of(simulation.plan)
    if simulation.plan.model._earlier:
        del case["sampling"]["reduce_variance"]
    else:
        case["format"] = FORMAT_VERSION
    facts = [
        case,
        simulation.plan.keep,
        simulation.tracked,
        schedule.saved.tolist(),
        schedule.maturities.tolist(),
    ]
    text = json.dumps(facts, default=str, sort_keys=True)
    if not simulation.plan.model._format_1:
        text = json.dumps(json.loads(text, parse_float=lambda digits: round(float(digits), 10) + 0.0))
    digest = hashlib.sha256(text.encode())
    for array in (simulation.plan.system.initial.round(10) + 0.0, *(simulation.plan.given or ())):
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()[:20]


def _fingerprint(simulation: Simulation) -> Array:
    """Two Python functions cannot be told apart by their text, so the first few paths are compared too."""
    count = min(simulation.plan.paths, 32)
    values, final = payoffs_on(simulation.plan, Noise(simulation.sampler, 0, count))
    system = simulation.plan.system
    curves = final.curves[system.tracked.rows, :, :count].mean(axis=2)
    return np.concatenate([values[:, :count], curves, [final[n][:count] for n in system.own_numbers]], axis=None)


class Checkpoint:
    """Each case has a folder of its own, so starting one run never destroys the work of another."""

    def __init__(self, out: Path, simulation: Simulation) -> None:
        self.folder, self._simulation = _own_folder(out, simulation), simulation
        self._file, self._saved = self.folder / "totals.npz", -math.inf
        self._sums: dict[str, tuple[int, int]] = {}
        self._fingerprint, self._collector = _fingerprint(simulation), Collector()

    def _foreign(self) -> InputError:
        return InputError(
            f"The checkpoint in {self.folder.parent} is from a different case, so it cannot be resumed. Restore that "
            "case and its options, or leave out --resume to start afresh."
        )

    def require_own(self) -> None:
        if not self._file.exists() and any(self.folder.parent.glob("*/totals.npz")):
            raise self._foreign()

    def start(self, resume: bool, notes: list[str]) -> Collector:
        self.folder.mkdir(parents=True, exist_ok=True)
        if resume and self._file.exists():
            try:
                collector = self._load(notes)
            except _OtherFitsError:
                notes.append(
                    "The checkpoint's first paths now give other values. It does not hold its rules of exercise or "
                    "regressions, which another processor or release may fit differently; a changed Python function "
                    "would do the same. So the run started afresh. "
                    f"The old work is kept in {self._set_aside()}."
                )
            except InputError:
                raise
            except DAMAGE:
                notes.append("The checkpoint was damaged, so the run started afresh.")
            else:
                notes.append(f"Resumed after {collector.done:,} batches.")
                return collector
        elif resume:
            notes.append("There was no checkpoint, so the run started afresh.")
        self._file.unlink(missing_ok=True)
        self.close()
        self._sums, self._collector = {}, Collector(self.folder)
        return self._collector

    def _set_aside(self) -> Path:
        """Move the folder to where no run takes it for a checkpoint, and leave an empty one."""
        shelf = self.folder.parent / "kept"
        shelf.mkdir(exist_ok=True)
        places = (shelf / f"{self.folder.name}-{number}" for number in itertools.count(1))
        kept = self.folder.rename(next(place for place in places if not place.exists()))
        self.folder.mkdir()
        return kept

    def _sum(self, name: str, spool: Spool) -> int:
        """A checksum of a sample, carried on from the last one."""
        start, total = self._sums.get(name, (0, 0))
        for at in range(start, spool.length, 256):
            total = zlib.crc32(spool.read(at, at + 256).tobytes(), total)
        self._sums[name] = spool.length, total
        return total

    def _load(self, notes: list[str]) -> Collector:
        collector = self._collector = Collector(self.folder)
        with np.load(self._file) as stored:
            facts = json.loads(str(stored["facts"]))
            collector.tally = tally_of(stored)
            theirs = stored["fingerprint"]
        if facts["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"The checkpoint in {self.folder} is from hbeta {facts['hbeta_version']}. Upgrade to resume it."
            )
        if not _same(theirs, self._fingerprint, self._simulation):
            regressed = any(isinstance(quantity, Regressed) for quantity in self._simulation.plan.settings.estimates)
            raise _OtherFitsError if regressed else self._foreign()
        if not np.array_equal(theirs, self._fingerprint):
            notes.append(
                "The checkpoint is from a machine or release that rounds differently, so last digits may differ."
            )
        collector.done = facts["done"]
        for name, (shape, total) in facts["samples"].items():
            collector.samples[name] = spool = Spool(tuple(shape[1:]), collector.file(name), shape[0])
            if self._sum(name, spool) != total:
                raise ValueError(name)
        self._simulation.batch_size = facts["batch_size"]
        return collector

    def save(self, collector: Collector, now: bool = False) -> None:
        if not now and time.monotonic() - self._saved < SECONDS_APART:
            return
        self._saved = time.monotonic()
        model = self._simulation.plan.model
        samples = {name: (spool.shape, self._sum(name, spool)) for name, spool in collector.samples.items()}
        facts = {
            "format_version": 1 if model._format_1 else 2 if model._earlier else FORMAT_VERSION,
            "hbeta_version": __version__,
            "done": collector.done,
            "batch_size": self._simulation.batch_size,
            "samples": samples,
        }
        arrays: dict[str, Any] = {
            "facts": json.dumps(facts),
            "fingerprint": self._fingerprint,
            **flat(collector.tally),
        }
        for name, fit in self._simulation.plan.model._fits().items():
            arrays |= {f"given {name}": fit.given, f"found {name}": fit.found}
        with replacing(self._file) as draft:
            np.savez(draft, allow_pickle=False, **arrays)

    @property
    def mapped(self) -> bool:
        """Whether a result still reads its paths from this folder."""
        return any(spool.mapped for spool in self._collector.samples.values())

    def close(self) -> None:
        for spool in self._collector.samples.values():
            spool.close()

    def remove(self) -> None:
        # Windows cannot remove an open file, and a network drive leaves a ghost of it.
        self.close()
        shutil.rmtree(self.folder, ignore_errors=True)
        with suppress(OSError):
            self.folder.parent.rmdir()
