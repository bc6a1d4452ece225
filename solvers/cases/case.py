"""Case files."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from hbeta.errors import InputError, brief, choice, real, suggest, within
from solvers.cases.calibration import KEYS as CALIBRATION_KEYS
from solvers.cases.calibration import arguments_of, fitted_text, last_expiry
from solvers.cases.catalogue import example_text
from solvers.cases.prices import prices_of
from solvers.engine.options import RunOptions, keys_of
from solvers.engine.settings import Settings
from solvers.equation.estimate import Estimate, Quantity
from solvers.equation.exercise import Bermudan, Exercisable
from solvers.equation.future import Regressed
from solvers.equation.model import Model, as_data, input_files, with_origin
from solvers.equation.sensitivity import Sensitivity
from solvers.equation.variables import Variable
from solvers.equation.vocabulary import estimate_words
from solvers.equation.written import with_numbers
from solvers.formulas.algebra import constant
from solvers.formulas.parameters import resolved
from solvers.formulas.parse import PAST, Words, parse
from solvers.inputs.drivers import DRIVERS
from solvers.inputs.files import named_files
from solvers.inputs.initial import projection_of
from solvers.inputs.keys import Data, each, override, parse_toml, table
from solvers.inputs.parameters import outside_formulas, with_parameters
from solvers.models import KINDS
from solvers.results.verdicts import Verdicts
from solvers.storage.atomic import PathLike
from solvers.studies.calibration.report import Calibration
from solvers.studies.calibration.study import calibrate
from solvers.studies.check import check
from solvers.studies.convergence import converge
from solvers.studies.convergence_report import Study
from solvers.studies.result import Result
from solvers.studies.solve import run
from solvers.studies.sweep import sweep
from solvers.studies.sweep_report import Sweep
from solvers.tables.record import recording
from solvers.tables.text import decode, printable, read_bytes

MAX_CASE_BYTES, MOST_VALUES = 16 * 2**20, 1000
_NO_VOLATILITY = "The case has quotes but no volatility yet. Fit it first: hbeta calibrate CASE --out FITTED"
_SETTINGS = {name: keys_of(name) for name in ("time", "sampling", "output")}
_SHARED = (
    "model",
    "title",
    "space",
    "curve",
    "projection",
    "parameters",
    *DRIVERS,
    "variable",
    "estimate",
    "price",
    "sensitivity",
    "calibration",
    *_SETTINGS,
)


@dataclass(frozen=True)
class Case:
    """A model with the settings of its run. `settings` holds the arguments of `solve` by name."""

    model: Model
    settings: dict[str, Any]
    text: str
    title: str = ""
    #: Reads it again with further keys set.
    _with: Callable[[Mapping[str, Any]], Case] | None = field(default=None, repr=False, compare=False, kw_only=True)
    #: Its tables as they were written, and its folder.
    _source: tuple[Data, Path] = field(default=({}, Path()), repr=False, compare=False, kw_only=True)

    @classmethod
    def load(cls, file: PathLike, set: Mapping[str, Any] | None = None) -> Case:
        """Reads a case file. `set` overrides keys, as in {"time.steps": 40}."""
        path = Path(file)
        case = read_case(decode(read_bytes(path, MAX_CASE_BYTES), path.name), path, set or {})
        return replace(case, model=with_origin(case.model, files=(*input_files(case.model), path.absolute())))

    @classmethod
    def example(cls, name: str, set: Mapping[str, Any] | None = None) -> Case:
        """A built-in case, as `hbeta example` lists them."""
        return read_case(example_text(name), Path(f"{name}.toml"), set or {})

    def solve(self, **options: Any) -> Result:
        """Runs the case. Any keyword of `solve` may be given, and overrides the file."""
        recorded = (*_SETTINGS["time"], *_SETTINGS["sampling"], "tolerance")
        changed = {key: as_data(options[key]) for key in recorded if options.get(key) is not None}
        text = f"{self.text}\n# Solved with these changes: {changed!r:.2000}\n" if changed else self.text
        return run(self.model, RunOptions(**self.settings | options), text, self.title)

    def sweep(self, name: str, values: Iterable[Any], **options: Any) -> Sweep:
        """Solves at each value of a parameter, or of any dotted key, on common paths, with keywords of `solve`."""
        key = name if "." in str(name) else f"parameters.{choice(name, 'The parameter', self.model._given_parameters)}"
        tried = as_data(list(values)) if isinstance(values, Iterable) and not isinstance(values, str) else []
        if not 0 < len(tried) <= MOST_VALUES:
            raise InputError(f"The values of {name} are {brief(values)}; give a list of 1 to {MOST_VALUES:,}.")
        if self._with is None or not self.settings.get("estimates"):
            raise InputError("A sweep needs a case file with an [[estimate]] or a [[price]] to compare. Add one.")
        if options.get("out") or options.get("resume"):
            raise InputError("A sweep keeps no result file to write or resume. Save its table as .csv.")
        cases = []
        for value in tried:
            with within(f"With {name} = {brief(value)}"):
                case = self._with({key: value})
            settings: Data = {**case.settings, "maturities": [], **options}
            cases.append((case.model, RunOptions(**settings)))
        return sweep(name, tried, cases, input_files(self.model))

    def calibrate(self, **options: Any) -> Calibration:
        """Fits the case to the quotes of its [calibration]. Any keyword of `calibrate` overrides the file."""
        (written, folder), own = self._source, self.settings
        with recording() as read:
            keys = arguments_of(written, folder)
        keys |= {key: own[key] for key in ("paths", "seed", "scheme") if key in own}
        if isinstance(own.get("steps"), int):
            keys["step"] = own["horizon"] / own["steps"]
        found = calibrate(with_origin(self.model, files=(*input_files(self.model), *read.files)), **keys | options)
        dates = [at for each in own["estimates"] for at in _dates_read(each, found.model, own["horizon"])]
        found._case = partial(fitted_text, written, found.summary, max([own["horizon"], *dates]), folder.absolute())
        return found

    def check(self, *, progress: Callable[[str], None] | None = None, effort: float = 1.0) -> Verdicts:
        """The model's conditions, up to the case's horizon. The keywords are those of `check`."""
        return check(self.model, self.settings["horizon"], progress=progress, effort=effort)

    def converge(self, **options: Any) -> Study:
        """A convergence study from this case, with the keywords of `converge`."""
        settings = {key: given for key, given in self.settings.items() if key != "sensitivities"}
        return converge(self.model, **settings | options)


def read_case(text: str, path: Path, changes: Mapping[str, Any]) -> Case:
    case = parse_toml(text, path.name)
    # Before the changes are made, so that a file that one of them overrides is kept too.
    named = (*named_files(case, path.parent), *named_files(changes, path.parent))
    for key, value in changes.items():
        _require_declared(case, key, f"{text} {list(changes.values())}")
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
    shown = printable(tomli_w.dumps(as_data(case))) if changes else text
    parameters = resolved(case.get("parameters"), (*kind.model.words.names, *kind.model.view.words.names))
    written, case = case, with_parameters(case, parameters) if parameters else case
    settings: Data = {}
    if "calibration" in case:
        table(case["calibration"], "[calibration]", CALIBRATION_KEYS)
        if isinstance(case.get("time", {}), dict) and "horizon" not in case.get("time", {}):
            settings["horizon"] = last_expiry(arguments_of(case, path.parent))
    for part, keys in _SETTINGS.items():
        settings |= table(case.get(part, {}), f"[{part}]", keys, ["horizon"] if part == "time" and not settings else [])
    asked = [*each(Estimate, case, "estimate"), *prices_of(case)]
    settings["estimates"] = quantities = [with_numbers(quantity, parameters) for quantity in asked]
    checked = Settings(**settings)
    if sensitivities := each(Sensitivity, case, "sensitivity"):
        settings["sensitivities"] = sensitivities
    variables = [str(variable.name) for variable in each(Variable, case, "variable")]
    words = estimate_words(kind.model.view.words, variables, parameters)
    reach = max([checked.horizon + 5, *(_reach(quantity, words) for quantity in quantities)])
    with recording() as read:
        model = kind.read(case, path.parent, reach)
        if "projection" in case:
            if "bond" not in model.view.words.functions:
                raise InputError(f"A {name} model has no bonds, so [projection] would do nothing. Leave it out.")
            model = model._with_projection(projection_of(case["projection"], path.parent))
    unfitted = "calibration" in case and not any(table in case for table in DRIVERS)
    model = with_origin(
        model,
        files=(*named, *read.files),
        notes=tuple(dict.fromkeys(read.notes)),
        warnings=(_NO_VOLATILITY,) if unfitted else (),
        read_with_keys=lambda more: read_case(text, path, {**changes, **more}).model,
        read_with_parameters=partial(_read_with_parameters, text, path, changes, written),
    )
    title = printable(str(case.get("title", "")))
    return Case(
        model,
        settings,
        shown,
        title,
        _with=lambda more: read_case(text, path, {**changes, **more}),
        _source=(written, path.parent),
    )


def _read_with_parameters(
    text: str, path: Path, changes: Mapping[str, Any], written: Data, parameters: Data
) -> Model | None:
    """Return the case's model under other parameters, or None if they change nothing in it but its formulas."""
    if outside_formulas(written, resolved(parameters)) == outside_formulas(written, resolved(written["parameters"])):
        return None
    return read_case(text, path, {**changes, "parameters": parameters}).model


def _dates_read(quantity: Quantity, model: Model, horizon: float) -> list[float]:
    if isinstance(quantity, Regressed):
        return quantity._dates if isinstance(quantity, Exercisable) else []
    return [at for leg in quantity.legs(model, horizon) for at, _ in leg]


def _require_declared(case: Data, key: str, text: str) -> None:
    """Setting a parameter that nothing declares or reads would change nothing, and so would hide a slip."""
    table, _, word = key.partition(".")
    declared, word = case.get("parameters", {}), word.partition(".")[0]
    undeclared = table == "parameters" and word and isinstance(declared, dict) and word not in declared
    if undeclared and not re.search(rf"\b{re.escape(word)}\b", text):
        raise InputError(f"Cannot set {key}: the case has no parameter {word!r}. {suggest(word, declared)}")


def _reach(quantity: Quantity, words: Words) -> float:
    """The latest maturity date that a quantity reads, so that a default mesh can cover it."""
    with within(f"estimate {quantity.name!r}"):
        if isinstance(quantity, Bermudan):
            at, tree = quantity._dates[-1], parse(quantity.payoff, words, "payoff")
        elif isinstance(quantity, Estimate):
            at, tree = real(quantity.at, "at", least=0), parse(quantity.of, words, "the formula")
        else:
            return quantity.reach
    nodes = [node for node in tree.walk() if node.op == "read" and node.args and node.value != PAST]
    reads = [constant(node.args[0].at(t=at)) for node in nodes]
    return max([0.0, *(at + x for x in reads if x is not None and at + x < 1000)])
