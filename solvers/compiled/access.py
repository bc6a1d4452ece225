"""Loads and stores of a vector of paths, by the indices of a C-ordered array.

load(curves, i, node, p) is curves[i, node, p : p + WIDTH]. Work space whose last axis is one vector wide leaves that
index out, as in load(work, node). Indices are checked only in the mode CHECKED, and none may be negative.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from solvers.compiled.cache import CHECKED
from solvers.compiled.lanes import LANES, PACKED, PARTED, Lanes
from solvers.compiled.vector_math import REALS, call


def load(array: Any, *indices: Any) -> Lanes:
    raise TypeError("load works inside a kernel only")


def load_ahead(array: Any, *indices: Any) -> Lanes:
    """A load that also asks for the row's next paths. The processor cannot foresee a walk across so many rows."""
    raise TypeError("load_ahead works inside a kernel only")


def load_part(array: Any, *indices: Any) -> Lanes:
    raise TypeError("load_part works inside a kernel only")


def load_part_ahead(array: Any, *indices: Any) -> Lanes:
    raise TypeError("load_part_ahead works inside a kernel only")


def load_pack(array: Any, *indices: Any) -> Lanes:
    """Of a PACK of paths, which `store` puts back."""
    raise TypeError("load_pack works inside a kernel only")


def store(array: Any, *indices_and_value: Any) -> None:
    raise TypeError("store works inside a kernel only")


def address(context: Any, builder: Any, kinds: Sequence[Any], args: Sequence[Any], vector: Any = REALS) -> Any:
    """Of a vector, from an array and its indices."""
    array = context.make_array(kinds[0])(context, builder, args[0])
    indices = [context.cast(builder, arg, kind, types.intp) for kind, arg in zip(kinds[1:], args[1:])]
    shape = cgutils.unpack_tuple(builder, array.shape)
    zero, last, width = (context.get_constant(types.intp, number) for number in (0, vector.count - 1, vector.count))
    limits = []
    if len(indices) < len(shape):
        limits += [(last, shape[-1]), (builder.sub(shape[-1], width), context.get_constant(types.intp, 1))]
        indices, shape = [*indices, zero], [*shape[:-1], width]
    if CHECKED:
        for index, size in [*limits, *zip(indices, shape), (builder.add(indices[-1], last), shape[-1])]:
            with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, size)):
                context.call_conv.return_user_exc(builder, IndexError, ("a vector lies outside its array",))
    position = indices[0]
    for index, size in zip(indices[1:], shape[1:]):
        position = builder.add(builder.mul(position, size, flags=["nsw"]), index, flags=["nsw"])
    return builder.bitcast(builder.gep(array.data, [position]), vector.as_pointer())


def _fits(array: Any, indices: Sequence[Any]) -> bool:
    plain = isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64
    whole = all(isinstance(index, types.Integer) for index in indices)
    return plain and whole and max(array.ndim - 1, 1) <= len(indices) <= array.ndim


def _giving(lanes: Any) -> type:
    class Load(AbstractTemplate):  # type: ignore[misc]
        def generic(self, kinds: Sequence[Any], _: Any) -> Any:
            return lanes(*map(types.unliteral, kinds)) if _fits(kinds[0], kinds[1:]) else None

    return Load


class _Store(AbstractTemplate):  # type: ignore[misc]
    def generic(self, kinds: Sequence[Any], _: Any) -> Any:
        fits = _fits(kinds[0], kinds[1:-1]) and kinds[0].mutable and kinds[-1] in (LANES, PARTED, PACKED)
        return types.void(*map(types.unliteral, kinds)) if fits else None


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(address(context, builder, signature.args, args, signature.return_type.vector), align=8)


def _load_ahead(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    vector, word = signature.return_type.vector, ir.IntType(32)
    here = address(context, builder, signature.args, args, vector)
    for line in range(0, 8 * vector.count, 64):
        ahead = builder.gep(builder.bitcast(here, ir.IntType(8).as_pointer()), [word(8 * vector.count + line)])
        call(builder, "llvm.prefetch.p0", ir.VoidType(), ahead, word(0), word(2), word(1))
    return builder.load(here, align=8)


def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[-1], address(context, builder, signature.args[:-1], args[:-1], args[-1].type), align=8)
    return context.get_dummy_value()


for _function, _typing, _lowering in (
    (load, _giving(LANES), _load),
    (load_ahead, _giving(LANES), _load_ahead),
    (load_part, _giving(PARTED), _load),
    (load_part_ahead, _giving(PARTED), _load_ahead),
    (load_pack, _giving(PACKED), _load),
    (store, _Store, _store),
):
    infer_global(_function)(_typing)
    lower_builtin(_function, types.Array, types.VarArg(types.Any))(_lowering)
