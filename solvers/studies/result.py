"""The result of a run, and its NetCDF file."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from hbeta import Space
from hbeta.errors import InputError, whole
from solvers.engine.assemble import Variables
from solvers.models import KINDS
from solvers.results import ladders, report, text
from solvers.results.ladders import Ladder
from solvers.results.netcdf import write_netcdf
from solvers.results.value import Value, jsonable
from solvers.results.verdicts import Verdicts
from solvers.storage.atomic import PathLike, replacing, require_not_input
from solvers.studies.case_files import case_files_attribute, stored_case_files

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_FIGURES = [kind.figures for kind in KINDS.values()]


class Result:
    """`summary` is what `hbeta run --json` prints. `dataset` has the curves, paths and series. `case` is TOML."""

    def __init__(
        self,
        summary: dict[str, Any],
        contents: Callable[[], tuple[Variables, dict[str, Any]]],
        *,
        check: Callable[[], Verdicts | None] | None = None,
        case: str | None = None,
        inputs: Iterable[Path] = (),
    ) -> None:
        """`contents` gives the variables and their coordinates. It and `check` are called when first needed.

        `inputs` are the files of its case, which `save`, `report`, `export` and `plot` refuse to replace.
        """
        self.summary: dict[str, Any] = jsonable(summary)
        self._contents, self._check, self._case = contents, check, case
        self._inputs = tuple(inputs)

    @cached_property
    def case(self) -> str:
        if self._case is not None:
            return self._case
        return "# Solved from Python. The initial curve is the result's variable `initial`.\n" + tomli_w.dumps(
            self.summary["settings"]
        )

    @property
    def estimates(self) -> dict[str, Value]:
        return {name: Value.from_json(value) for name, value in self.summary["estimates"].items()}

    @property
    def ladders(self) -> dict[str, Ladder]:
        space = self.summary["settings"]["space"]
        return {name: Ladder.from_json(own, space) for name, own in self.summary.get("ladders", {}).items()}

    @property
    def profiles(self) -> dict[str, Any]:
        """The figures by date of each price that has early exercise, and of each exposure."""
        return dict(self.summary.get("profiles", {}))

    @property
    def diagnostics(self) -> dict[str, Any]:
        return dict(self.summary["diagnostics"])

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    @cached_property
    def verdicts(self) -> Verdicts | None:
        """What `check` says of the model, or None if it cannot be checked."""
        # A model that ran must never lose its result to a fault in the check.
        try:
            return self._check() if self._check else None
        except (ArithmeticError, ValueError, MemoryError, RecursionError):
            return None

    @cached_property
    def dataset(self) -> xarray.Dataset:
        import xarray

        variables, coordinates = self._contents()
        data = {name: (dims, values, {"long_name": title}) for name, (dims, values, title) in variables.items()}
        dataset = xarray.Dataset(data, coordinates, self._attributes())
        for name in {"time", "maturity", "node"} & set(coordinates):
            dataset[name].attrs["units"] = "year"
        return dataset

    def _attributes(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "hbeta_version": self.summary["version"],
            "seed": self.summary["settings"]["sampling"]["seed"],
            "case": self.case,
            "summary": json.dumps(self.summary),
        }

    def save(self, path: PathLike) -> None:
        """Writes NetCDF. An earlier file stays whole unless the new one is complete."""
        require_not_input(path, self._inputs)
        data = self.dataset.assign_attrs(self._attributes(), check=json.dumps(self.verdicts and self.verdicts.summary))
        with replacing(path) as draft:
            write_netcdf(data.assign_attrs(case_files_attribute(self._inputs, path)), draft)

    def _read_from(self, path: Path) -> None:
        """Takes the paths from the saved file from now on, so that the files in which they were gathered can go."""
        import xarray

        self.dataset = xarray.open_dataset(path.open("rb"), engine="h5netcdf")

    def report(self, path: PathLike) -> None:
        """Writes one self-contained HTML page."""
        require_not_input(path, self._inputs)
        with replacing(path) as draft:
            draft.write_text(
                report.page(self.summary, self.dataset, self.case, self.verdicts, _FIGURES), encoding="utf-8"
            )

    def functions(self, path: int = 0) -> dict[float, Any]:
        """One of the first 32 kept paths as a function in the run's space, by saved time; with several curves, a list.

        Today's part of each is its projection.
        """
        if "nodal_values" not in self.dataset:
            raise InputError("This result has no path's nodal values. Solve again, with [output] keep above 0.")
        values, given = self.dataset.nodal_values.values, dict(self.summary["settings"]["space"])
        values = values[whole(path, "path", 0, len(values) - 1)]
        if "eta" in given:
            given["eta_degree"] = (values.shape[1] - 1) // (len(given["eta"]) - 1)
        space = Space(**given)
        found = [[space.function(row) for row in state.reshape(-1, space.size)] for state in values]
        return {t: own if len(own) > 1 else own[0] for t, own in zip(self.dataset.time.values.tolist(), found)}

    def scenarios(self) -> Any:
        """The kept paths as a pandas table, with a row for each path and time."""
        from solvers.results.scenarios import scenarios

        return scenarios(self.dataset)

    def sensitivities(self) -> Any:
        """The sensitivities as a pandas table, with a row for each, and for each rung of a ladder."""
        if "sensitivity" not in self.summary["settings"]:
            raise InputError("This result has no sensitivities. Add a [[sensitivity]] to the case, and solve again.")
        return ladders.table(self.summary)

    def export(self, path: PathLike, *, sensitivities: bool = False) -> None:
        """Writes the scenarios, or the sensitivities, as CSV (.csv) or Parquet (.parquet)."""
        from solvers.results.scenarios import export, write

        require_not_input(path, self._inputs)
        if sensitivities:
            write([self.sensitivities()], path)
        else:
            export(self.dataset, path)

    @classmethod
    def load(cls, path: PathLike) -> Result:
        """Reads a file that `save` or `hbeta run --out` wrote."""
        import xarray

        if not os.path.isfile(path):
            raise InputError(f"There is no file {path}. Write one with: hbeta run CASE --out {path}")
        try:
            large = Path(path).stat().st_size > 2**28
            dataset = (xarray.open_dataset if large else xarray.load_dataset)(path, engine="h5netcdf")
            found, summary = int(dataset.attrs["format_version"]), json.loads(dataset.attrs["summary"])
        except (OSError, ValueError, KeyError, RuntimeError):
            raise InputError(
                f"{path} is not a whole hbeta result. Write one with: hbeta run CASE --out FILE.nc"
            ) from None
        if found > FORMAT_VERSION:
            raise InputError(f"{path} has format {found}, and this hbeta reads up to {FORMAT_VERSION}. Upgrade hbeta.")
        checked = json.loads(dataset.attrs.get("check", "null"))
        inputs = stored_case_files(dataset.attrs, path)
        result = cls(
            summary,
            lambda: ({}, {}),
            check=lambda: checked and Verdicts(checked, inputs=inputs),
            case=dataset.attrs["case"],
            inputs=inputs,
        )
        result.dataset = dataset
        return result

    def plot(self, kind: str = "overview", file: PathLike | None = None) -> Figure:
        """Draws "overview", "fan", "path", "variables", "ladders", "profiles", "diagnostics", or the model's own.

        With `file`, the figure is saved and not shown.
        """
        from solvers.results import plots

        require_not_input(file, self._inputs)
        return plots.draw(self.dataset, _FIGURES, kind, file)

    def __str__(self) -> str:
        return text.describe(self.summary)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return report.fragment(self.summary)
