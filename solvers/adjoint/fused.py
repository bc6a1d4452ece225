"""A kernel of its own for one list of operations, in which all that can shares a loop."""

from collections.abc import Iterator

from solvers.adjoint.graph import BARRIERS, LEAVES, NUMBER, Op
from solvers.adjoint.reverse import Code, Write
from solvers.adjoint.source import HEADER, Kernel, compiled, expression
from solvers.compiled.lanes import WIDTH
from solvers.compiled.vector_math import PACK

_ARRAYS = {"row": "source", "bar": "target", "draw": "draws"}


def _stages(code: Code) -> tuple[list[int], list[int]]:
    """Of each operation and each write. Operations run as late as they can, so that few wait in memory."""
    earliest: list[int] = []
    for op in code.ops:
        earliest.append(max((earliest[arg] for arg in op.args), default=0) + (op.kind in BARRIERS))
    # Rows are overwritten, so that waits until all have been read.
    last = max(earliest, default=0)
    writes = [earliest[write.value] if write.adds else last for write in code.writes]
    latest = [last] * len(code.ops)
    for write, stage in zip(code.writes, writes):
        latest[write.value] = min(latest[write.value], stage)
    for index, op in reversed(list(enumerate(code.ops))):
        if op.kind == "sum":
            latest[index] = earliest[index]
        for arg in op.args:
            latest[arg] = min(latest[arg], latest[index] - (op.kind in BARRIERS))
    return latest, writes


class _Writer:
    """`at` holds for each operation, then each write: its length, its place, and its first row of work."""

    def __init__(self, code: Code) -> None:
        self._code, self._ops, (self._stage, self._written) = code, code.ops, _stages(code)
        #: The operations whose values go to work space.
        self.kept = {k for k, op in enumerate(code.ops) if op.kind in BARRIERS and op.kind != "sum"}
        self._fed = {code.ops[k].args[0] for k in self.kept}
        uses = [(arg, self._stage[k] - (op.kind in BARRIERS)) for k, op in enumerate(code.ops) for arg in op.args]
        uses += [(write.value, stage) for write, stage in zip(code.writes, self._written)]
        self.kept |= self._fed | {
            k for k, stage in uses if stage > self._stage[k] and code.ops[k].axis and code.ops[k].kind not in LEAVES
        }

    def slots(self) -> list[int]:
        """A block is used again once it is free. A loop reads all its values before it stores any."""
        ops, loop = self._ops, len(self._ops)

        def time(k: int) -> tuple[int, int]:
            if ops[k].kind == "sum":
                return self._stage[k] - 1, loop
            return self._stage[k], k if ops[k].kind in BARRIERS else loop

        last = {k: time(k) for k in self.kept}
        uses = [(arg, time(k)) for k, op in enumerate(ops) for arg in op.args]
        for k, when in [*uses, *((write.value, (at, loop)) for write, at in zip(self._code.writes, self._written))]:
            last[k] = max(last.get(k, when), when)
        slots, holders = [-1] * len(ops), list[int]()
        for k in sorted(self.kept, key=time):
            done = [j for j in holders if last[j] < time(k) or (last[j] == time(k) > time(j) and time(k)[1] == loop)]
            free = next((j for j in reversed(done) if ops[j].axis == ops[k].axis != NUMBER), None)
            slots[k], holders = k if free is None else slots[free], [*(j for j in holders if j != free), k]
        return slots

    def lines(self) -> Iterator[str]:
        yield HEADER
        for k, op in enumerate(self._ops):
            if k in self.kept:
                yield f"    w{k} = at[{k}, 2]"
            if op.kind in LEAVES and op.kind != "number":
                yield f"    a{k} = at[{k}, 1]"
        yield f"    for p in range(0, target.shape[1], {PACK}):"
        yield f"        lane = p % {WIDTH} // {PACK}"
        for stage in range(max(self._stage, default=0) + 1):
            own = [k for k, at in enumerate(self._stage) if at == stage]
            body = [self._barrier(k) for k in own if self._ops[k].kind in BARRIERS and self._ops[k].kind != "sum"]
            for axis in sorted({op.axis for op in self._ops}):
                body += self._loop(stage, axis, [k for k in own if self._ops[k].axis == axis])
            yield from (f"        {line}" for line in body)

    def _barrier(self, k: int) -> str:
        op = self._ops[k]
        rows = f"work, w{op.args[0]}, w{k}, at[{k}, 0]"
        if op.kind.startswith("linear"):
            return f"multiply({rows}, at[{k}, 1], starts, columns, entries)"
        return f"{op.kind}({rows}, weights)"

    def _loop(self, stage: int, axis: int, own: list[int]) -> list[str]:
        """Numbers need no loop, and stay in their variables for later stages."""
        ops, step = self._ops, " + k" if axis else ""
        sums = [k for k, op in enumerate(ops) if op.kind == "sum" and self._stage[k] == stage + 1]
        sums = [k for k in sums if ops[ops[k].args[0]].axis == axis]
        writes = [
            (len(ops) + j, write)
            for j, write in enumerate(self._code.writes)
            if self._written[j] == stage and ops[write.value].axis == axis
        ]
        if axis:
            own = [k for k in own if ops[k].kind not in BARRIERS and (ops[k].kind not in LEAVES or k in self._fed)]
        wanted = [*(arg for k in own for arg in ops[k].args), *(ops[k].args[0] for k in sums)]
        wanted += [write.value for _, write in writes]
        fetched = sorted({k for k in wanted if ops[k].axis == axis} - set(own)) if axis else []
        lines = [f"v{k} = {self._fetch(k, ops[k], step)}" for k in fetched]
        for k in own:
            op = ops[k]
            if op.kind == "sum":
                lines += [f"store(work, w{k}, v{k})"] if k in self.kept else []
            elif op.kind in BARRIERS:
                lines.append(f"v{k} = {self._fetch(k, op, step)}")
            else:
                value = expression(op.kind, [f"v{arg}" for arg in op.args]) if op.args else self._fetch(k, op, step)
                lines += [f"v{k} = {value}", *([f"store(work, w{k}{step}, v{k})"] if k in self.kept else [])]
        lines += [f"v{k} += v{ops[k].args[0]}" for k in sums]
        lines += [_write(row, write, step) for row, write in writes]
        if axis == NUMBER or not lines:
            return lines
        length = f"at[{next(k for k, op in enumerate(ops) if op.axis == axis)}, 0]"
        starts = [f"v{k} = splat(0.0)" for k in sums]
        return [*starts, f"for k in range({length}):", *(f"    {line}" for line in lines)]

    @staticmethod
    def _fetch(k: int, op: Op, step: str) -> str:
        if op.kind in _ARRAYS:
            return f"load({_ARRAYS[op.kind]}, a{k}{step}, p)"
        if op.kind == "table":
            return f"splat(tables[uint64(a{k}{step})])"
        return f"splat({op.detail!r})" if op.kind == "number" else f"load(work, w{k}{step})"


def _write(row: int, write: Write, step: str) -> str:
    place = f"at[{row}, 1]{step}"
    if write.adds:
        return f"store(gradients, lane, {place}, load(gradients, lane, {place}) + v{write.value})"
    return f"store(target, {place}, p, v{write.value})"


class Fused(Kernel):
    width = PACK

    def __init__(self, code: Code, degree: int) -> None:
        writer = _Writer(code)
        self.run = compiled("\n".join(writer.lines()), degree, True)
        self.slots = writer.slots()
        self.program = Kernel.NO_PROGRAM
