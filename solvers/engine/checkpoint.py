"""The one store of a run's work: what was chosen for it, and its totals. From these it goes on to the same numbers.

Each case has a folder of its own beside the result, so starting one run never destroys the work of another. In it,
`choices.json` holds the request and all that pilots and fits chose. `totals.npz` and the `.bin` files hold the run's
sums and its kept paths, and each `study-*.npz` the sums of a comparison on the way.
"""

import itertools
import json
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hbeta import __version__
from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.engine.request import digest_of, same_request
from solvers.engine.simulation import Simulation
from solvers.engine.totals import DAMAGE, FORMAT_VERSION, OtherValuesError, StoredTotals, Totals
from solvers.equation.fits import Fit
from solvers.equation.model import Model
from solvers.storage.atomic import WriteError, beside, replacing

Chosen = TypeVar("Chosen")
CHOICES = "choices.json"
RUN_TOTALS = "totals.npz"


def _as_it_is(data: Any) -> Any:
    return data


class Store:
    """A store that keeps nothing, for work without a result file. `notes` say what became of earlier work."""

    def __init__(self) -> None:
        self.notes: list[str] = []

    def chosen(
        self,
        name: str,
        choose: Callable[[], Chosen],
        pack: Callable[[Chosen], Any] = _as_it_is,
        unpack: Callable[[Any], Chosen] = _as_it_is,
    ) -> Chosen:
        """Return the choice that is stored under this name, or else make it and store it.

        `pack` turns it into numbers, text, arrays, lists and tables, and `unpack` turns those back.
        """
        return choose()

    def revise(self, name: str, data: Any) -> None:
        """Store plain data in place of the choice of this name."""

    def totals_of_run(self, simulation: Simulation) -> Totals:
        """Return the totals of the run itself. If it is asked again, for another run, those start empty."""
        return Totals()

    def totals_of_study(self, facts: Callable[[], Any], fingerprint: Callable[[], Array]) -> Totals:
        """Return the totals of a comparison on the way. Its `facts` tell it from the others."""
        return Totals()

    @property
    def lends_its_files(self) -> bool:
        """Whether a result still reads its paths from the store."""
        return False

    def close(self) -> None:
        """Close its files."""

    def remove(self) -> None:
        """Remove its files, once the result is safe or the work is of no use."""


class Checkpoint(Store):
    """A store in a `folder`. `contents` are those of its file of choices."""

    def __init__(self, folder: Path, contents: dict[str, Any], resumes: bool) -> None:
        super().__init__()
        self.folder = folder
        self._contents = contents
        self._resumes = resumes
        self._unsaved = True
        self._opened: list[StoredTotals] = []

    def chosen(
        self,
        name: str,
        choose: Callable[[], Chosen],
        pack: Callable[[Chosen], Any] = _as_it_is,
        unpack: Callable[[Any], Chosen] = _as_it_is,
    ) -> Chosen:
        choices = self._contents["choices"]
        if name in choices:
            return unpack(choices[name])
        choice = choose()
        self.revise(name, pack(choice))
        return choice

    def revise(self, name: str, data: Any) -> None:
        self._contents["choices"][name] = data
        self._unsaved = True

    def totals_of_run(self, simulation: Simulation) -> Totals:
        schedule = simulation.plan.schedule
        fingerprint = np.concatenate([simulation.fingerprint(), schedule.saved, schedule.maturities])
        file = self.folder / RUN_TOTALS
        for earlier in (totals for totals in self._opened if totals.file == file):
            earlier.close()
            file.unlink(missing_ok=True)
        return self.open_run(lambda: StoredTotals(file, fingerprint, self._save_choices), simulation.plan.paths)

    def totals_of_study(self, facts: Callable[[], Any], fingerprint: Callable[[], Array]) -> Totals:
        file = self.folder / f"study-{digest_of(facts())}.npz"
        return self.open_study(StoredTotals(file, fingerprint(), self._save_choices))

    def open_run(self, empty: Callable[[], StoredTotals], paths: int) -> Totals:
        """Return the totals of a run of so many paths, as stored if this resumes. Raises OtherValuesError."""
        totals = empty()
        if self._resumes and totals.file.exists():
            try:
                totals.load()
                if totals.paths > paths:
                    raise ValueError("The choice to extend the run is lost.")
            except DAMAGE:
                totals.close()
                totals = empty()
                self.notes = ["The checkpoint was damaged, so the run started afresh."]
            else:
                self.notes = [f"Resumed after {totals.batches:,} batches."]
        if totals.rounds_differently:
            self.notes.append("The checkpoint is from a machine that rounds differently, so last digits may differ.")
        if not totals.paths:
            totals.file.unlink(missing_ok=True)
        self._opened.append(totals)
        return totals

    def open_study(self, totals: StoredTotals) -> Totals:
        """Return a comparison's totals, with what their file holds if this resumes and the file can be used."""
        if self._resumes:
            with suppress(*DAMAGE, OtherValuesError):
                totals.load()
        self._opened.append(totals)
        return totals

    def _save_choices(self) -> None:
        # Without this file a run chooses again, and the fingerprint shows whether it chose the same.
        with suppress(WriteError):
            if self._unsaved:
                with replacing(self.folder / CHOICES) as draft:
                    draft.write_text(json.dumps(self._contents, default=_array_as_json), encoding="utf-8")
            self._unsaved = False

    def set_aside(self) -> Path:
        """Move the folder to where no run takes it for a checkpoint, and return that place."""
        self.close()
        shelf = self.folder.parent / "kept"
        shelf.mkdir(exist_ok=True)
        places = (shelf / f"{self.folder.name}-{number}" for number in itertools.count(1))
        return self.folder.rename(next(place for place in places if not place.exists()))

    @property
    def lends_its_files(self) -> bool:
        return any(spool.mapped for totals in self._opened for spool in totals.samples.values())

    def close(self) -> None:
        for totals in self._opened:
            totals.close()

    def remove(self) -> None:
        # Windows cannot remove an open file, and a network drive leaves a ghost of it.
        self.close()
        shutil.rmtree(self.folder, ignore_errors=True)
        with suppress(OSError):
            self.folder.parent.rmdir()


def folder_of(out: Path) -> Path:
    """Return the folder that holds the checkpoints of a result file."""
    return beside(out, ".checkpoint")


def holds_work(out: Path) -> bool:
    """Return whether any totals were saved beside a result file. A full disk may leave only their folder."""
    return any(folder_of(out).glob("*.npz")) or any(folder_of(out).glob("*/*.npz"))


def new_checkpoint(out: Path, model: Model, request: dict[str, Any]) -> Checkpoint:
    """Return an empty checkpoint, in place of any of the same request."""
    folder = folder_of(out) / digest_of(request)
    shutil.rmtree(folder, ignore_errors=True)
    return Checkpoint(folder, _first_contents(model, request), resumes=False)


def stored_checkpoint(
    out: Path, model: Model, request_of: Callable[[Model], dict[str, Any]]
) -> tuple[Checkpoint, Model] | None:
    """Return the checkpoint of this case if there is one, and the model with the curves as they were fitted then."""
    for file in sorted(folder_of(out).glob(f"*/{CHOICES}"), key=lambda file: -file.stat().st_mtime):
        if contents := _read_choices(file):
            as_fitted = with_fits(model, {name: Fit(**fit) for name, fit in contents["fits"].items()})
            if same_request(contents["request"], request_of(as_fitted)):
                return Checkpoint(file.parent, contents, resumes=True), as_fitted
    # Its file of choices may be lost or damaged, while its totals still serve.
    request = request_of(model)
    folder = folder_of(out) / digest_of(request)
    found = Checkpoint(folder, _first_contents(model, request), resumes=True)
    return (found, model) if any(folder.glob("*.npz")) else None


def _read_choices(file: Path) -> dict[str, Any] | None:
    """Return the contents of a file of choices, or None if it is damaged."""
    try:
        contents = dict(json.loads(file.read_text(encoding="utf-8"), object_hook=_array_from_json))
        version, release = contents["format_version"], contents["hbeta_version"]
    except (*DAMAGE, TypeError):
        return None
    if version > FORMAT_VERSION:
        raise InputError(f"The checkpoint in {file.parent} is from hbeta {release}. Upgrade to resume it.")
    return contents


def with_fits(model: Model, stored: dict[str, Fit]) -> Model:
    """Return the model with the stored fits of the same quotes, where an optimiser now gives other last digits."""
    present = model._fits()
    if stored.keys() != present.keys() or not all(fit.repeats(present[name]) for name, fit in stored.items()):
        return model
    unchanged = all(np.array_equal(fit.found, present[name].found) for name, fit in stored.items())
    return model if unchanged else model._refitted(stored)


def _first_contents(model: Model, request: dict[str, Any]) -> dict[str, Any]:
    fits = {name: {"given": fit.given, "found": fit.found} for name, fit in model._fits().items()}
    versions = {"format_version": FORMAT_VERSION, "hbeta_version": __version__}
    return {**versions, "request": request, "fits": fits, "choices": {}}


def _array_as_json(array: Any) -> Any:
    if isinstance(array, np.generic):
        return array.item()
    return {"array": array.ravel().tolist(), "shape": array.shape, "type": array.dtype.name}


def _array_from_json(table: dict[str, Any]) -> Any:
    if table.keys() != {"array", "shape", "type"}:
        return table
    return np.array(table["array"], dtype=table["type"]).reshape(table["shape"])
