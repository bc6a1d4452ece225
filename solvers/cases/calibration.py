"""The [calibration] table, and the case that a fit writes."""

import copy
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hbeta.errors import InputError
from solvers.cases.writing import case_text
from solvers.equation.model import as_data
from solvers.inputs.initial import located
from solvers.inputs.keys import Data, build, table
from solvers.market.reading.volatilities import read_volatilities
from solvers.market.volatilities import Volatilities
from solvers.tables.advice import spelt
from solvers.tables.questions import require_none

KEYS = ("swaptions", "caps", "free", "bounds", "smoothing", "starts", "rounds")
_TYPED = [key for key in inspect.signature(Volatilities).parameters if key not in ("places", "notes")]
_READ = [key for key in inspect.signature(read_volatilities).parameters if key not in ("caps", "terms")]


def arguments_of(case: Data, folder: Path) -> Data:
    """Those of `calibrate`, with the quotes read."""
    if "calibration" not in case:
        raise InputError('The case has no quotes to fit. Add [calibration] with swaptions = { file = "quotes.csv" }.')
    keys = table(case["calibration"], "[calibration]", KEYS)
    questions = []
    for name in [name for name in ("swaptions", "caps") if name in keys]:
        listed = isinstance(keys[name], list)
        sets = keys[name] if listed else [keys[name]]
        keys[name] = []
        for k, own in enumerate(sets, 1):
            path = f"calibration.{name}.{k}" if listed else f"calibration.{name}"
            try:
                with spelt(table=path, bare_file=own if isinstance(own, str) else ""):
                    keys[name].append(_quotes(_as_tables(own), name, folder))
            except InputError as error:
                questions.append(error)
    require_none(questions)
    return keys


def _as_tables(given: Any) -> Any:
    """Return a set of quotes, or a list of sets, with { file = name } in place of each bare name."""
    if isinstance(given, list):
        return [_as_tables(own) for own in given]
    return {"file": given} if isinstance(given, str) else given


def last_expiry(arguments: Data) -> float:
    """The horizon of a case that gives none. For a cap its end will do."""
    ends = [(own.starts + own.tenor).max() for own in arguments.get("caps", ())]
    return float(max([*ends, *(own.starts.max() for own in arguments.get("swaptions", ()))], default=0)) or 1.0


def _quotes(given: Any, name: str, folder: Path) -> Volatilities:
    where = f"[calibration] {name}"
    if not isinstance(given, Mapping) or "file" not in given:
        return build(Volatilities, table(given, where, [*_TYPED, "file"]), where)
    known = [*_READ, *(key for key in _TYPED if key not in ("expiry", "tenor", "values"))]
    return build(read_volatilities, located(table(given, where, known), folder), where, caps=name == "caps")


def fitted_text(written: Data, summary: Data, horizon: float, source: Path, target: Path) -> str:
    """The case with the fit's parameters, for a file in the folder `target`."""
    case, family = copy.deepcopy(as_data(written)), summary["family"]
    if family:
        case["parameters"] = case.get("parameters", {}) | family["parameters"]
        case |= {key: family[key] for key in ("diffusion", "variable") if family[key]}
        chosen = {"free": list(summary["parameters"]), "smoothing": summary["smoothing"]}
        case["calibration"] |= chosen | {"bounds": family["bounds"] | case["calibration"].get("bounds", {})}
    for name, found in summary["parameters"].items():
        case["parameters"][name] = case["parameters"][name] | {"values": found} if isinstance(found, list) else found
    case["time"] = {"horizon": horizon} | case.get("time", {})
    for name in {"swaptions", "caps"} & set(case["calibration"]):
        case["calibration"][name] = _as_tables(case["calibration"][name])
    how = (
        "without converging" if not summary["converged"] else f"to {summary['rms_bp'] or 0:.2f} bp of normal volatility"
    )
    return f"# Calibrated {how}, on {len(summary['quotes'])} quotes.\n{case_text(case, source, target)}"
