"""A numba type that holds one number for each of WIDTH paths.

Kernels written with it are vectorised by construction. Comparisons give 1 or 0. A batch always holds a multiple of
WIDTH paths, and `access` moves them to and from arrays. Narrower kinds hold a PART or a PACK of them.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from solvers.compiled.vector_math import PACK, Vector, broadcast, call
from solvers.compiled.vector_math import PART as PART
from solvers.compiled.vector_math import WIDTH as WIDTH

Lanes: TypeAlias = Any


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width, self.vector = width, ir.VectorType(ir.DoubleType(), width)
        super().__init__(name=f"Lanes{width}")

    def __reduce__(self) -> tuple[Any, ...]:
        return LanesType, (self.width,)


LANES, PARTED, PACKED = LanesType(WIDTH), LanesType(PART), LanesType(PACK)
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, LanesType)), None)


def _vectors(context: Any, builder: Any, signature: Any, args: Any) -> list[Vector]:
    def spread(kind: Any, arg: Any) -> Any:
        return broadcast(builder, context.cast(builder, arg, kind, types.float64), signature.return_type.width)

    return [Vector(builder, arg if _among(kind) else spread(kind, arg)) for kind, arg in zip(signature.args, args)]


def _lowering(emit: Callable[..., Vector]) -> Callable[..., Any]:
    return lambda context, builder, signature, args: emit(*_vectors(context, builder, signature, args)).value


def _define(symbols: list[Any], emit: Callable[[Vector, Vector], Vector]) -> None:
    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda a, b: _among(a, b))
        for kinds in [(LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)]:
            lower_builtin(symbol, *kinds)(_lowering(emit))


def _comparison(relation: str) -> Callable[[Vector, Vector], Vector]:
    return lambda a, b: a.pick(a.test(relation, b), 1, 0)


_define([operator.add, operator.iadd], operator.add)
_define([operator.sub, operator.isub], operator.sub)
_define([operator.mul, operator.imul], operator.mul)
_define([operator.truediv], operator.truediv)
for _name, _relation in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define([getattr(operator, _name)], _comparison(_relation))
type_callable(operator.neg)(lambda _: lambda a: _among(a))
lower_builtin(operator.neg, LanesType)(_lowering(operator.neg))


def unary(emit: Callable[[Vector], Vector]) -> Any:
    """A function of lanes for kernels, from the code that computes it."""
    return intrinsic(lambda _, a: ((_among(a) or LANES)(a), _lowering(emit)))


def _binary(emit: Callable[[Vector, Vector], Vector]) -> Any:
    return intrinsic(lambda _, a, b: ((_among(a, b) or LANES)(a, b), _lowering(emit)))


def _choose(condition: Vector, yes: Vector, no: Vector) -> Vector:
    return yes.pick(condition.test("!=", 0), yes, no)


splat = unary(lambda a: a)
splat_part: Any = intrinsic(lambda _, a: (PARTED(a), _lowering(lambda a: a)))
splat_pack: Any = intrinsic(lambda _, a: (PACKED(a), _lowering(lambda a: a)))
exp = unary(Vector.exp)
sqrt = unary(lambda a: a.native("sqrt"))
inverse_root = unary(Vector.inverse_root)
absolute = unary(lambda a: a.native("fabs"))
normal_quantile = unary(Vector.normal_quantile)
minimum = _binary(lambda a, b: a.extreme("<", b))
maximum = _binary(lambda a, b: a.extreme(">", b))
power = _binary(lambda a, b: a.libm("pow", b))
where: Any = intrinsic(
    lambda _, condition, yes, no: (_among(condition, yes, no)(condition, yes, no), _lowering(_choose))
)


def _some(_: Any, condition: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = Vector(builder, args[0])
        return call(builder, f"llvm.vector.reduce.or.v{lanes.width}i1", ir.IntType(1), lanes.test("!=", 0))

    return types.boolean(condition), emit


#: Whether any lane is not zero.
some: Any = intrinsic(_some)
