"""What the two ways of running a list of operations share."""

from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar

import numpy as np

from hbeta.arrays import Array
from solvers.compiled.access import load_pack
from solvers.compiled.blocks import maps
from solvers.compiled.cache import kernel
from solvers.compiled.lanes import splat_pack
from solvers.formulas.codegen import STAMP, define
from solvers.formulas.tree import COMPARISONS

#: `source` is the state and `target` what is written: the state again, or its adjoint. Both are (rows, paths).
HEADER = (
    "def formula(source, target, draws, tables, gradients, starts, columns, entries, weights, at, program, work):"
    f"  {STAMP}"
)


class Kernel:
    """`slots` numbers the block of work space that holds each operation's value, or is -1.

    It takes `width` paths at a time. Gradients are (WIDTH / width, entries, width).
    """

    NO_PROGRAM: ClassVar[Array] = np.zeros((0, 5), dtype=np.int64)
    run: Callable[..., None]
    width: int
    slots: list[int]
    program: Array


def expression(kind: str, args: list[str]) -> str:
    if kind in ("+", "-", "*", "/", *COMPARISONS):
        return f" {kind} ".join(args)
    if kind in ("neg", "spread"):
        return f"-{args[0]}" if kind == "neg" else args[0]
    return f"{'power' if kind == '**' else kind}({', '.join(args)})"


@cache
def compiled(source: str, degree: int, packed: bool) -> Any:
    words = {"load": load_pack, "splat": splat_pack} if packed else {}
    return kernel(define(source, **words, **maps(degree, packed), uint64=np.uint64), source, degree)
