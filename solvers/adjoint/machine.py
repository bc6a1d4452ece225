"""One kernel that runs any list of operations, each in a loop of its own. It is slower, but needs no compiling."""

import numpy as np

from solvers.adjoint.graph import NUMBER
from solvers.adjoint.reverse import Code
from solvers.adjoint.source import HEADER, Kernel, compiled, expression
from solvers.compiled.lanes import WIDTH
from solvers.formulas.functions import FUNCTIONS
from solvers.formulas.tree import COMPARISONS

_ARGUMENTS = {
    **dict.fromkeys(("+", "-", "*", "/", "min", "max", *COMPARISONS), 2),
    **dict.fromkeys(("neg", "spread", "exp", "log", "sqrt", "inverse_root", "abs", "sign"), 1),
    "where": 3,
}
#: These call the C library for each path, which makes much code, so they are added only where they are used.
_RARE = {"**": 2, **{word: 1 for word in FUNCTIONS if word not in _ARGUMENTS}}
_LOOPS = {
    "row": "store(work, w + k, load(source, place + k, p))",
    "bar": "store(work, w + k, load(target, place + k, p))",
    "draw": "store(work, w + k, load(draws, place + k, p))",
    "table": "store(work, w + k, splat(tables[place + k]))",
    "write": "store(target, place + k, p, load(work, a + k))",
    "add": "store(gradients, 0, place + k, load(gradients, 0, place + k) + load(work, a + k))",
}
_WHOLE = {
    "linear": ["multiply(work, a, w, count, place, starts, columns, entries)"],
    "integral": ["integral(work, a, w, count, weights)"],
    "integral_t": ["integral_t(work, a, w, count, weights)"],
    "sum": [
        "total = splat(0.0)",
        "for k in range(at[program[j, 1], 0]):",
        "    total += load(work, a + k)",
        "store(work, w, total)",
    ],
}
_SAME = {"number": "table", "linear_t": "linear"}


def _bodies(rare: list[str]) -> dict[str, list[str]]:
    loops = dict(_LOOPS)
    for kind, count in (_ARGUMENTS | {word: _RARE[word] for word in rare}).items():
        loads = [f"load(work, {arg} + k * (strides >> {j} & 1))" for j, arg in enumerate("abc"[:count])]
        loops[kind] = f"store(work, w + k, {expression(kind, loads)})"
    return {kind: ["for k in range(count):", f"    {line}"] for kind, line in loops.items()} | _WHOLE


def _source(bodies: dict[str, list[str]]) -> str:
    lines = [
        HEADER,
        f"    for p in range(0, target.shape[1], {WIDTH}):",
        "        for j in range(len(program)):",
        "            kind, strides, count, place, w = program[j, 0], program[j, 4], at[j, 0], at[j, 1], at[j, 2]",
        "            a, b, c = at[program[j, 1], 2], at[program[j, 2], 2], at[program[j, 3], 2]",
    ]
    for number, body in enumerate(bodies.values()):
        lines += [f"            {'elif' if number else 'if'} kind == {number}:", *(" " * 16 + line for line in body)]
    return "\n".join(lines)


def _slots(code: Code) -> list[int]:
    """A block is used again once its value is no longer needed."""
    last = {arg: k for k, op in enumerate(code.ops) for arg in op.args}
    last |= {write.value: len(code.ops) for write in code.writes}
    slots: list[int] = []
    free: dict[int, list[int]] = {}
    for k, op in enumerate(code.ops):
        slots.append(free[op.axis].pop() if free.get(op.axis) else k)
        for arg in {arg for arg in op.args if last[arg] == k}:
            free.setdefault(code.ops[arg].axis, []).append(slots[arg])
    return slots


class Machine(Kernel):
    """A row of `program` has the kind, three arguments, and a bit for each that says whether it runs along an axis."""

    width = WIDTH

    def __init__(self, code: Code, degree: int) -> None:
        bodies = _bodies(sorted({op.kind for op in code.ops} & set(_RARE)))
        kinds = {kind: number for number, kind in enumerate(bodies)}
        steps = [(_SAME.get(op.kind, op.kind), op.args) for op in code.ops]
        steps += [("add" if write.adds else "write", (write.value,)) for write in code.writes]
        self.run, self.slots = compiled(_source(bodies), degree, False), _slots(code)
        self.program = np.zeros((len(steps), 5), dtype=np.int64)
        for row, (kind, args) in zip(self.program, steps):
            row[: len(args) + 1] = kinds[kind], *args
            row[4] = sum((code.ops[arg].axis != NUMBER) << j for j, arg in enumerate(args))
