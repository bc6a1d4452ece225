"""Scrambled Sobol points and pseudo-random numbers, by path and dimension.

Path p is Sobol point p // replicates under scramble p % replicates, so every batch holds all the independent
scrambles. Scrambling is Owen's nested kind, by the hash of Laine and Karras with Vegdahl's constants. Its
replicate means are close to normal, which those of a linear scramble are not, so intervals hold their level.
"""

from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hbeta.arrays import Array
from solvers.compiled.access import address, store
from solvers.compiled.cache import inline, kernel
from solvers.compiled.lanes import LANES, WIDTH
from solvers.compiled.vector_math import REALS, WORDS, Vector, call, every

SOBOL_DIMENSIONS = 21_201
#: A vector of paths must hold every scramble equally often.
MAX_REPLICATES = 32
assert WIDTH % MAX_REPLICATES == 0
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@lru_cache(maxsize=8)
def directions(dimensions: int, points: int) -> Array:
    """Sobol's direction numbers, a row for each dimension. They are SciPy's, and so Joe and Kuo's."""
    table = np.zeros((min(dimensions, SOBOL_DIMENSIONS), max(points - 1, 1).bit_length()), dtype=np.uint32)
    try:
        return _from_polynomials(table) if len(table) else table
    except (OSError, KeyError):
        return _from_sequence(table)


def _from_sequence(table: Array) -> Array:
    from scipy.stats import qmc

    sequence = qmc.Sobol(len(table), scramble=False, bits=32)
    for bit in range(table.shape[1]):
        # In Gray-code order, point 2**(bit + 1) - 1 is the direction number itself.
        sequence.fast_forward(2 ** (bit + 1) - 1 - sequence.num_generated)
        table[:, bit] = sequence.random(1)[0] * 2.0**32
    return table


@cache
def _polynomials() -> tuple[Array, Array]:
    """From SciPy's own file, since importing scipy.stats would add a third to a small command."""
    with np.load(Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz") as stored:
        return stored["poly"], stored["vinit"]


def _from_polynomials(table: Array) -> Array:
    polynomials, firsts = (own[: len(table)].astype(np.int64) for own in _polynomials())
    degrees, bits = np.log2(polynomials).astype(np.int64), table.shape[1]
    numbers = np.pad(firsts, ((0, 0), (0, 32)))[:, :bits]
    for bit in range(bits):
        new = numbers[np.arange(len(table)), np.maximum(bit - degrees, 0)]
        for back in range(1, bit + 1):
            used = (back <= degrees) & (polynomials >> np.maximum(degrees - back, 0))
            new ^= used * (numbers[:, bit - back] << back)
        numbers[:, bit] = np.where(degrees == 0, 1, np.where(bit < degrees, numbers[:, bit], new))
    return (numbers << (31 - np.arange(bits))).astype(np.uint32, order="C")


@inline
def _mix(word: Any) -> Any:
    """The output function of SplitMix64."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def _bits(key: Any, first: Any, second: Any) -> Any:
    return _mix(_mix(np.uint64(key) + np.uint64(first) * _GOLDEN) + np.uint64(second) * _GOLDEN)


def _scrambled(_: Any, words: Any, row: Any) -> Any:
    """Uniforms from three rows of WIDTH words: the points, the offsets and the multipliers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = address(context, builder, signature.args, args, WORDS)
        point, offset, factor = (builder.load(builder.gep(start, [ir.IntType(32)(k)]), align=4) for k in range(3))

        def reverse(word: Any) -> Any:
            return call(builder, f"llvm.bitreverse.v{WIDTH}i32", WORDS, word)

        def stir(word: Any, multiplier: int) -> Any:
            return builder.xor(word, builder.mul(word, every(WORDS, multiplier)))

        word = builder.add(stir(reverse(point), 0x3D20ADEA), offset)
        word = stir(stir(builder.mul(word, builder.or_(factor, every(WORDS, 1))), 0x05526C56), 0x53A22864)
        return ((Vector(builder, builder.uitofp(reverse(word), REALS)) + 0.5) * 2.0**-32).value

    return LANES(words, types.intp), emit


scrambled: Any = intrinsic(_scrambled)


@kernel
def fill_sobol(out: Array, table: Array, dimensions: Array, key: int, first: int, replicates: int) -> None:
    """Row k of `out` gets dimension `dimensions[k]`, for the paths from `first` on."""
    paths = out.shape[1]
    words = np.empty((3, WIDTH), dtype=np.uint32)
    for k in range(len(dimensions)):
        numbers = table[dimensions[k]]
        for lane in range(WIDTH):
            seeds = _bits(key, dimensions[k], lane & (replicates - 1))
            words[1, lane], words[2, lane] = seeds & np.uint64(0xFFFFFFFF), seeds >> np.uint64(32)
        index, point = first // replicates, np.uint32(0)
        for bit in range(len(numbers)):
            if (index ^ (index >> 1)) >> bit & 1:
                point ^= numbers[bit]
        for p in range(0, paths, WIDTH):
            for lane in range(0, WIDTH, replicates):
                for same in range(replicates):
                    words[0, np.uint64(lane + same)] = point
                index += 1
                point ^= numbers[min(_trailing_zeros(index), len(numbers) - 1)]
            store(out, k, p, scrambled(words, 0))


def _count_zeros(_: Any, word: Any) -> Any:
    return types.intp(types.intp), lambda _, builder, __, args: builder.cttz(args[0], ir.IntType(1)(1))


_trailing_zeros: Any = intrinsic(_count_zeros)


@kernel
def fill_random(out: Array, key: int, first: int, columns: Array, counters: Array, leading: Array) -> None:
    """One uniform for each pair of a counter and a column of the batch that starts at the path `first`.

    Early counters read `leading`. The rest are pseudo-random, on the same grid of 2**32 values as Sobol's.
    """
    for k in range(len(out)):
        if counters[k] < len(leading):
            out[k] = leading[counters[k], columns[k]]
        else:
            out[k] = ((_bits(key, first + columns[k], counters[k]) >> np.uint64(32)) + 0.5) * 2.0**-32
