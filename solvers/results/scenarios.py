"""Kept paths as a table: a row for each path and time, and a column for each output."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas
import xarray

from hbeta.errors import InputError
from solvers.results.text import inert
from solvers.storage.atomic import PathLike, replacing

_CELLS = 2**21


def scenarios(data: xarray.Dataset) -> Any:
    """Columns are named as forward_5, or spread_0.03_5 for the level 0.03 at maturity 5."""
    if "path" not in data.dims:
        raise InputError("This result kept no paths. Solve again with [output] keep above 0, and some maturities.")
    columns = dict(zip(("path", "time"), (axis.ravel() for axis in np.meshgrid(data.path, data.time, indexing="ij"))))
    for name, variable in data.data_vars.items():
        if "path" in variable.dims:
            labels = [
                [each if isinstance(each, str) else f"{each:.10g}" for each in data[dim].values]
                for dim in variable.dims[2:]
            ]
            titles = ("_".join([str(name), *parts]) for parts in itertools.product(*labels))
            columns |= dict(zip(titles, variable.values.reshape(len(columns["path"]), -1).T))
    return pandas.DataFrame(columns)


def _pieces(data: xarray.Dataset) -> Iterator[Any]:
    count = data.sizes.get("path", 1)
    step = max(_CELLS * count // max(sum(v.size for v in data.data_vars.values() if "path" in v.dims), 1), 1)
    return (scenarios(data.isel(path=slice(k, k + step), missing_dims="ignore")) for k in range(0, count, step))


def export(data: xarray.Dataset, path: PathLike) -> None:
    write(_pieces(data), path)


def write(pieces: Iterable[Any], path: PathLike) -> None:
    """Tables with the same columns, one under the other."""
    ending = Path(path).suffix.lower()
    if ending not in (".csv", ".parquet"):
        raise InputError(f"Cannot export to {path}: end its name in .csv or .parquet.")
    with replacing(path) as draft:
        if ending == ".csv":
            for k, piece in enumerate(pieces):
                texts = {name: piece[name].map(inert) for name in piece.select_dtypes(exclude="number")}
                piece.assign(**texts).to_csv(draft, mode="a", header=not k, index=False)
            return
        import pyarrow
        from pyarrow import parquet

        tables = (pyarrow.Table.from_pandas(piece, preserve_index=False) for piece in pieces)
        first = next(tables)
        with draft.open("wb") as stream, parquet.ParquetWriter(stream, first.schema) as writer:
            for table in itertools.chain([first], tables):
                writer.write_table(table)
