"""calibrate(): from a model and quotes to the model that fits them."""

import dataclasses
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from hbeta import __version__
from hbeta.arrays import Array
from hbeta.errors import InputError, brief, first_few, real, whole
from solvers.engine.settings import DEFAULT_PATHS, Settings
from solvers.equation.diffusion import Diffusion
from solvers.equation.model import Model, for_one_run, with_origin
from solvers.equation.variables import Variable
from solvers.market.default_mesh import default_vertices
from solvers.market.volatilities import Volatilities
from solvers.studies.batches import Paths
from solvers.studies.calibration.book import Book, cap_convention
from solvers.studies.calibration.family import SMOOTHING, Family, family_for
from solvers.studies.calibration.free import Free
from solvers.studies.calibration.frozen import Frozen
from solvers.studies.calibration.quality import judged
from solvers.studies.calibration.report import Calibration
from solvers.studies.calibration.search import Search
from solvers.studies.calibration.sense import doubts_on
from solvers.studies.calibration.simulated import Simulated
from solvers.studies.sensitivities.inputs import Parameter, Readers
from solvers.studies.sensitivities.points import Point, with_parameters

Sets: TypeAlias = Volatilities | Sequence[Volatilities]


def calibrate(
    model: Model,
    swaptions: Sets = (),
    caps: Sets = (),
    *,
    free: Iterable[str] | None = None,
    bounds: Mapping[str, Any] | None = None,
    smoothing: float | None = None,
    starts: int = 12,
    rounds: int = 30,
    paths: int | None = None,
    seed: int = 0,
    step: float | None = None,
    scheme: str = "strang",
    threads: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Calibration:
    """Fits the parameters `free`, by default all that the model reads, to quoted volatilities.

    A model with no volatility gets a default family. `bounds` are pairs by name. `smoothing` is the error, in basis
    points, that a change of a table by its own size from knot to knot counts as. `starts` are tried on an
    approximation, and at most `rounds` of simulation follow, with steps of `step` years or those of a pilot. The errors
    are then measured on fresh paths. After Ctrl-C the best fit so far is returned, with `interrupted` set.
    """
    began, own, tell = time.perf_counter(), for_one_run(model), progress or (lambda _: None)
    if own.surface or "bond" not in own.view.words.functions or not own._derived:
        raise InputError(f"A {own.kind} model cannot be calibrated to options on rates. Calibrate a rates model.")
    sets = [*_sets(swaptions, "swaption"), *_sets(caps, "cap")]
    if not sets:
        raise InputError("There are no quotes to fit. Give swaptions or caps.")
    book, family = Book(own, sets), None
    unlikely = doubts_on(book, sets)
    if not (own.diffusion or own.jumps or own.scheduled_jumps):
        own = _with_family(own, family := family_for(book))
        free, bounds = list(family.parameters) if free is None else free, {**family.bounds, **(bounds or {})}
    horizon, usual = float(book.expiries.max()), DEFAULT_PATHS * (4 if own._variables or own.jumps else 2)
    count = usual if paths is None else whole(paths, "paths", 64, 2**30)
    steps = None if step is None else int(np.ceil(horizon / real(step, "step", least=1e-4) - 1e-9))
    lean: dict[str, Any] = {"save": 1, "maturities": [], "keep": 0, "scheme": scheme, "estimates": book.options}
    settings = Settings(horizon, steps, count, seed, **lean)
    moving = Free(own, _read(own, settings, free), bounds)
    system = own.system(horizon)
    frozen = Frozen(own, book, moving, system.features.times)
    smoothing = real(SMOOTHING * (family is not None) if smoothing is None else smoothing, "smoothing", least=0)
    search, starts = Search(book, moving, frozen, smoothing, tell), whole(starts, "starts", 1, 1000)
    found: dict[str, Any] = {"converged": False, "interrupted": False}
    notes = [note for _, quotes in sets for note in quotes.notes]
    notes += [cap_convention(own, quotes) for instrument, quotes in sets if instrument == "cap"]
    warnings = [*(warning for _, quotes in sets for warning in quotes.warnings), *unlikely, *book.arbitrage()]
    values, errors, discretisation = np.full((3, len(book.market)), np.nan)
    try:
        search.roughly(starts)
        tell("on a pilot run, which may compile")
        trusted, lean_model = frozen.complete and not system.features.rough, _on_a_lean_mesh(own, book)
        simulated, before = Simulated(lean_model, settings, book, moving, search.best, threads), search.best
        fitting = Paths(max(count // (4 if trusted else 2), 64), seed + 2**63, replicates=8)
        found["converged"] = search.closely(simulated, fitting, whole(rounds, "rounds", 1, 1000), trusted)
        tell("on fresh paths")
        if not trusted and search.best is not before:
            simulated = Simulated(lean_model, settings, book, moving, search.best, threads)
        values, errors = simulated(search.best, Paths(count, seed, replicates=32))
        notes, warnings, discretisation = (
            notes + simulated.notes,
            warnings + simulated.warnings,
            simulated.discretisation,
        )
    except KeyboardInterrupt:
        found["interrupted"] = True
    facts, left_out = judged(
        moving, search.best, search.jacobian(search.best), 1e4 * (values - book.market), book.weights
    )
    found |= {
        "parameters": moving.values(search.best),
        **_errors(book, values, errors, discretisation, left_out),
        **facts,
    }
    found |= {"rounds": search.rounds, "paths": count, "seed": seed, "smoothing": smoothing, "notes": notes}
    found |= {"family": family and dataclasses.asdict(family), "warnings": warnings + _doubts(book, values, found)}
    fitted = with_parameters(own, moving.parameters(search.best))
    return Calibration(fitted, found | {"seconds": time.perf_counter() - began, "version": __version__})


def _on_a_lean_mesh(model: Model, book: Book) -> Model:
    """A default mesh has a vertex at each of the curve's quotes, which options do not need. The pilot adds others."""
    if "maturity" not in model.space._free or model.space.initial != "exact":
        return model
    vertices = default_vertices(float((book.starts + book.tenors).max()))
    return model.on(model.space.replace(maturity=vertices)._freeing(model.space._free))


def _sets(given: Sets, instrument: str) -> list[tuple[str, Volatilities]]:
    sets = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(quotes, Volatilities) for quotes in sets):
        raise InputError(f"{instrument}s is {brief(given)}; give Volatilities(...) or read_volatilities(file).")
    return [(instrument, quotes) for quotes in sets]  # type: ignore[misc]


def _with_family(model: Model, family: Family) -> Model:
    if model._variables or (taken := sorted(set(family.parameters) & set(model._given_parameters))):
        what = "variables" if model._variables else f"the parameter {taken[0]}"
        raise InputError(f"The model has {what}, but no volatility. Add a [[diffusion]], or leave both out.")
    # The case's text has neither these factors nor their parameters, so it cannot be read again under them.
    other = with_origin(model, read_with_parameters=None, read_with_keys=None, warnings=())._replaced(
        diffusion=tuple(Diffusion(**factor) for factor in family.diffusion),
        _variables=tuple(Variable(**variable) for variable in family.variable),
    )
    return other._with_parameters(model._given_parameters | family.parameters)


def _read(model: Model, settings: Settings, free: Iterable[str] | None) -> Any:
    """The free names. One that nothing reads is an error, unless it was only free by default."""
    readers, given = Readers(Point(model, dataclasses.replace(settings, estimates=()))), model._given_parameters
    if free is None:
        numbers = [name for name in given if not isinstance(given[name], str)]
        if not (free := [name for name in numbers if readers.reads(Parameter(name, model))]):
            raise InputError(
                "The model has no parameter to fit. Name its numbers in [parameters], or leave its volatility out."
            )
    for name in free if isinstance(free, list | tuple) else ():
        if isinstance(name, str) and name in given and not readers.reads(Parameter(name, model)):
            raise InputError(f"Nothing reads the parameter {name}, so it cannot be fitted. Take it out of free.")
    return free


def _errors(book: Book, values: Array, errors: Array, discretisation: Array, left_out: Array) -> dict[str, Any]:
    misses, known = 1e4 * (values - book.market), np.isfinite(left_out)
    columns = {"expiry": book.starts, "tenor": book.tenors, "strike": book.strikes, "forward": book.forwards}
    in_bp = {"market": book.market, "model": values, "stderr": errors, "discretisation": discretisation}
    columns |= {key: 1e4 * own for key, own in in_bp.items()} | {"left_out": left_out, "weight": book.weights}
    return {
        "rms_bp": np.sqrt(np.mean(misses**2)),
        "weighted_rms_bp": np.sqrt(np.average(misses**2, weights=book.weights)),
        "left_out_rms_bp": np.sqrt(np.mean(left_out[known] ** 2)) if known.any() else None,
        "quotes": [
            {"instrument": option.instrument} | {key: own[k] for key, own in columns.items()}
            for k, option in enumerate(book.options)
        ],
    }


def _doubts(book: Book, values: Array, found: dict[str, Any]) -> list[str]:
    if found["interrupted"]:
        return ["The fit was interrupted. These are the best parameters so far, and their errors were not measured."]
    misses, doubts = 1e4 * np.abs(values - book.market) * (book.weights > 0), []
    if not found["converged"]:
        doubts.append(f"The fit did not converge in {found['rounds']} rounds. Raise rounds, or go on from its result.")
    if (worthless := np.flatnonzero(values == 0)).size:
        named = first_few(map(book.label, worthless.tolist()), 3)
        doubts.append(f"No path paid on the {named}, so the model's volatility there counts as 0. Raise paths.")
    if (far := np.flatnonzero(misses > max(7 * np.median(misses), 5))).size:
        named = first_few((f"{book.label(k)} by {misses[k]:.3g} bp" for k in far[np.argsort(-misses[far])]), 4)
        doubts.append(f"The fit misses some quotes by far more than the rest: {named}.")
    if found["weighted_rms_bp"] > 0.2e4 * np.mean(book.market):
        doubts.append(
            "The model is far from the quotes. Check its bounds and their units, or try other starting values."
        )
    return doubts
