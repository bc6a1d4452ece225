"""What the two ways of running a list of operations share."""

from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar

import numpy as np

from hbeta.arrays import Array
from solvers.compiled import blocks
from solvers.compiled.access import load_ahead
from solvers.compiled.cache import kernel
from solvers.formulas.codegen import STAMP, define
from solvers.formulas.tree import COMPARISONS

#: `source` is the state and `target` what is written: the state again, or its adjoint. Both are (rows, paths).
HEADER = (
    "def formula(source, target, draws, tables, gradients, starts, columns, entries, weights, at, program, work):"
    f"  {STAMP}"
)


class Kernel:
    """`slots` numbers the block of work space that holds each operation's value, or is -1."""

    NO_PROGRAM: ClassVar[Array] = np.zeros((0, 5), dtype=np.int64)
    run: Callable[..., None]
    slots: list[int]
    program: Array


def expression(kind: str, args: list[str]) -> str:
    if kind in ("+", "-", "*", "/", *COMPARISONS):
        return f" {kind} ".join(args)
    if kind in ("neg", "spread"):
        return f"-{args[0]}" if kind == "neg" else args[0]
    return f"{'power' if kind == '**' else kind}({', '.join(args)})"


@cache
def compiled(source: str, degree: int) -> Any:
    integral, transposed = blocks.integrals(degree)
    words = {"multiply": blocks.multiply, "integral": integral, "integral_t": transposed}
    return kernel(define(source, **words, load_ahead=load_ahead, uint64=np.uint64), source, degree)
