"""All that the rest of the package is told of a built-in model."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from solvers.equation.model import Model
from solvers.equation.price import Price
from solvers.inputs.keys import Data
from solvers.results.style import Figures


@dataclass(frozen=True)
class ModelKind:
    """`read(case, folder, reach)` builds the model from a case, in which only this kind has the `tables`.

    The report's tables are the model's `parts`, and the built-in cases lie in its folder's examples/.
    """

    model: type[Model]
    read: Callable[[Data, Path, float], Model]
    instruments: tuple[type[Price], ...]
    figures: Figures
    tables: tuple[str, ...] = ()
