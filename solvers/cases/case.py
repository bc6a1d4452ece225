"""Case files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from hbeta.errors import InputError, choice, real, within
from solvers.cases.catalogue import example_text
from solvers.cases.prices import prices_of
from solvers.engine.options import RunOptions, keys_of
from solvers.engine.settings import Settings
from solvers.equation.estimate import Estimate, Quantity
from solvers.equation.model import Model, as_data
from solvers.formulas.algebra import constant
from solvers.formulas.parse import Words, parse
from solvers.inputs.drivers import DRIVERS
from solvers.inputs.keys import Data, each, override, parse_toml, table
from solvers.models import KINDS
from solvers.results.verdicts import Verdicts
from solvers.storage.atomic import PathLike
from solvers.studies.check import check
from solvers.studies.convergence import converge
from solvers.studies.convergence_report import Study
from solvers.studies.result import Result
from solvers.studies.solve import run
from solvers.tables.record import recording
from solvers.tables.text import decode, printable, read_bytes

MAX_CASE_BYTES = 16 * 2**20
_SETTINGS = {name: keys_of(name) for name in ("time", "sampling", "output")}
_SHARED = ("model", "title", "space", "curve", *DRIVERS, "estimate", "price", *_SETTINGS)


@dataclass(frozen=True)
class Case:
    """A model with the settings of its run. `settings` holds the arguments of `solve` by name."""

    model: Model
    settings: dict[str, Any]
    text: str
    title: str = ""

    @classmethod
    def load(cls, file: PathLike, set: Mapping[str, Any] | None = None) -> Case:
        """Reads a case file. `set` overrides keys, as in {"time.steps": 40}."""
        path = Path(file)
        case = _read(decode(read_bytes(path, MAX_CASE_BYTES), path.name), path, set or {})
        case.model._inputs += (path.absolute(),)
        return case

    @classmethod
    def example(cls, name: str, set: Mapping[str, Any] | None = None) -> Case:
        """A built-in case, as `hbeta example` lists them."""
        return _read(example_text(name), Path(f"{name}.toml"), set or {})

    def solve(self, **options: Any) -> Result:
        """Runs the case. Any keyword of `solve` may be given, and overrides the file."""
        recorded = (*_SETTINGS["time"], *_SETTINGS["sampling"], "tolerance")
        changed = {key: as_data(options[key]) for key in recorded if options.get(key) is not None}
        text = f"{self.text}\n# Solved with these changes: {changed!r:.2000}\n" if changed else self.text
        return run(self.model, RunOptions(**self.settings | options), text, self.title)

    def check(self) -> Verdicts:
        """The model's conditions, up to the case's horizon."""
        return check(self.model, self.settings["horizon"])

    def converge(self, **options: Any) -> Study:
        """A convergence study from this case, with the keywords of `converge`."""
        return converge(self.model, **self.settings | options)


def _read(text: str, path: Path, changes: Mapping[str, Any]) -> Case:
    case = parse_toml(text, path.name)
    for key, value in changes.items():
        override(case, key, value)
    name = choice(case.get("model", "rates"), "model", KINDS)
    kind = KINDS[name]
    for other, theirs in KINDS.items():
        if foreign := [key for key in theirs.tables if key in case and key not in kind.tables]:
            raise InputError(
                f'The table {foreign[0]} is not part of a {name} model. Put model = "{other}" on the first line.'
            )
    for part, keys in _SETTINGS.items():
        if stray := [key for key in keys if key in case]:
            raise InputError(f"The key {stray[0]} belongs under [{part}], as {part}.{stray[0]}.")
    table(case, path.name, (*_SHARED, *kind.tables))
    settings: Data = {}
    for part, keys in _SETTINGS.items():
        settings |= table(case.get(part, {}), f"[{part}]", keys, ["horizon"] if part == "time" else [])
    settings["estimates"] = quantities = [*each(Estimate, case, "estimate"), *prices_of(case)]
    checked = Settings(**settings)
    reach = max([checked.horizon + 5, *(_reach(quantity, kind.model.view.words) for quantity in quantities)])
    with recording() as read:
        model = kind.read(case, path.parent, reach)
    model._inputs, model._notes = tuple(read.files), tuple(dict.fromkeys(read.notes))
    model._read_projected = lambda: _read(text, path, {**changes, "space.initial": "projected"}).model
    return Case(
        model,
        settings,
        printable(tomli_w.dumps(as_data(case))) if changes else text,
        printable(str(case.get("title", ""))),
    )


def _reach(quantity: Quantity, words: Words) -> float:
    """The latest maturity date that a quantity reads, so that a default mesh can cover it."""
    with within(f"estimate {quantity.name!r}"):
        if not isinstance(quantity, Estimate):
            return quantity.reach
        at, tree = real(quantity.at, "at", least=0), parse(quantity.of, words, "the formula")
    reads = [constant(node.args[0].at(t=at)) for node in tree.walk() if node.op == "read" and node.args]
    return max([0.0, *(at + x for x in reads if x is not None and at + x < 1000)])
