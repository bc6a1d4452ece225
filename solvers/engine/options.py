"""Every option of a run, declared once. The arguments of `solve`, the keys of a case and the flags follow from this.

It loads no numerical library, so that --help stays quick.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from hbeta.arrays import Array
    from solvers.engine.schemes import Scheme
    from solvers.equation.estimate import Quantity
    from solvers.equation.sensitivity import Sensitivity
    from solvers.storage.atomic import PathLike

#: Told the batches done and the batches in all.
Progress: TypeAlias = Callable[[int, int], None]


@dataclass(frozen=True)
class Flag:
    """A flag of `hbeta run`. One of the kind bool turns its option's default around."""

    name: str
    kind: type
    metavar: str | None = None
    help: str | None = None


@dataclass(frozen=True)
class Option:
    """`table` is the one of a case file that has it as a key."""

    default: Any
    help: str
    table: str | None
    flag: Flag | None


def _option(default: Any, help: str, table: str | None = None, flag: Flag | None = None) -> Any:
    return field(default=default, metadata={"option": Option(default, help, table, flag)})


@dataclass(frozen=True)
class Numerics:
    """The options that decide the numbers. None asks for a default."""

    horizon: float = _option(MISSING, "The years to simulate.", "time")
    steps: int | Sequence[float] | Array | None = _option(
        None,
        "How many, or their boundaries. By default a pilot chooses. Dates of estimates, events and breaks are added.",
        "time",
    )
    paths: int | None = _option(None, "16,384 by default. Powers of two suit Sobol points best.", "sampling")
    seed: int = _option(0, "The same seed gives the same numbers.", "sampling")
    _: KW_ONLY
    estimates: Iterable[Quantity] = _option((), "Each an Estimate, or a Price such as a Swaption.")
    scheme: str | Scheme = _option("strang", "The splitting scheme, by name, or a Scheme of your own.", "time")
    sequence: str = _option("sobol", '"sobol", or "random".', "sampling")
    replicates: int = _option(32, "The independent scrambles of Sobol points that give standard errors.", "sampling")
    focus: str | None = _option(
        None, "The name of the estimate toward which the Sobol points are turned; by default all.", "sampling"
    )
    reduce_variance: bool = _option(
        True, "Turn the Sobol points, weight by survival, and give prices control variates.", "sampling"
    )
    increments: Array | None = _option(
        None, "Your own Brownian increments, (paths, steps, factors), each of variance dt."
    )
    initial: Any = _option(
        None, "An initial curve for each path, or for each equal block of paths: functions, or rows of coefficients."
    )
    save: int | Sequence[float] | Array | None = _option(
        None,
        "The number of intervals between saved times (about 10, at round times), or the times themselves.",
        "output",
    )
    maturities: Sequence[float] | Array | None = _option(
        None, "Where curves are saved; an empty list saves none.", "output"
    )
    keep: int | None = _option(None, "How many whole paths to keep (8).", "output")
    track: int | None = _option(
        None, "On how many paths to follow the Lipschitz constants (2, or none past 128 unknowns).", "output"
    )
    discretisation: bool = _option(
        True,
        "State an upper estimate of each estimate's error from the steps, the mesh and regressions.",
        "output",
        Flag("--no-discretisation", bool, help="Do not measure the error from the steps and the mesh."),
    )


@dataclass(frozen=True, kw_only=True)
class RunOptions(Numerics):
    """The further options of `solve`: what else is found out, and how the run is carried out."""

    sensitivities: Iterable[Sensitivity] = _option((), "Derivatives of the estimates, each a Sensitivity.")
    budget: bool = _option(False, "Split each error into time, space and sampling.", flag=Flag("--budget", bool))
    tolerance: float | None = _option(
        None, "Refine until each estimate's error is under this.", flag=Flag("--tolerance", float)
    )
    multilevel: bool = _option(
        False,
        "Meet the tolerance by multilevel sampling, with most paths on coarse levels.",
        flag=Flag("--multilevel", bool),
    )
    threads: int | None = _option(None, "How many threads; all cores by default.", flag=Flag("--threads", int))
    workers: int | None = _option(
        None, "Start a local Dask cluster with this many workers.", flag=Flag("--workers", int)
    )
    client: Any = _option(
        None,
        "A Dask client, or a scheduler's address.",
        flag=Flag("--scheduler", str, "ADDRESS", "Join a Dask cluster."),
    )
    out: PathLike | None = _option(
        None,
        "Write the result as NetCDF, and keep checkpoints beside it until then.",
        flag=Flag("--out", Path, "FILE.nc"),
    )
    resume: bool = _option(False, "Go on from the checkpoint of an interrupted run.", flag=Flag("--resume", bool))
    progress: Progress | None = _option(None, "A function that is told the batches done, and their number.")


OPTIONS: dict[str, Option] = {each.name: each.metadata["option"] for each in fields(RunOptions)}


def keys_of(table: str) -> list[str]:
    return [name for name, option in OPTIONS.items() if option.table == table]
