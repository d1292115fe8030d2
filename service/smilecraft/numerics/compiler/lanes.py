"""A SIMD value for kernels: `WIDTH` doubles that add and multiply like one.

A tridiagonal solve is a chain of dependent steps, so it cannot be vectorised along the grid, only
across options. The compiler does not do that reliably for short inner loops; this type makes it
explicit, and LLVM maps it to whatever registers the CPU has.

`load(array, j)` and `store(array, j, value)` move one row of a C-ordered `(nodes, WIDTH)` array, or
one element of a 1-D array, so the same kernel source serves a block of options and a single one.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.compiler.compiling import kernel

# Two AVX-512 or four AVX2 registers: enough independent work to hide a multiply-add's latency.
WIDTH = 16

# Added to values far out of the money, so that they never decay into subnormal numbers, which are very slow.
TINY = 1e-200

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def to_blocks(columns: Floats) -> Floats:
    """Regroup `(rows, count)` as `(blocks, rows, WIDTH)`; spare lanes repeat the last column."""
    rows, count = columns.shape
    blocks = -(-count // WIDTH)
    padded = columns[:, np.minimum(np.arange(blocks * WIDTH), count - 1)]
    return np.ascontiguousarray(padded.reshape(rows, blocks, WIDTH).transpose(1, 0, 2))


def from_blocks(blocks: Floats, count: int) -> Floats:
    """Undo `to_blocks`."""
    return blocks.transpose(1, 0, 2).reshape(blocks.shape[1], -1)[:, :count]


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def _row_type(array: Any) -> Any:
    if not (isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"):
        raise TypeError(f"lanes live in C-ordered float64 arrays, not {array}")
    return {1: types.float64, 2: _LANES}[array.ndim]


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    data, index = array.data, context.cast(builder, arguments[1], index_type, types.intp)
    # Under NUMBA_BOUNDSCHECK=1.
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, cgutils.unpack_tuple(builder, array.shape)[0])
    if array_type.ndim == 1:
        return builder.gep(data, [index])
    start = builder.gep(data, [builder.mul(index, cgutils.intp_t(WIDTH))])
    return builder.bitcast(start, _VECTOR.as_pointer())


def _load(_typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=8)

    return _row_type(array)(array, index), emit


def _store(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = _widen(context, builder, arguments[2], value) if array.ndim == 2 else arguments[2]
        builder.store(row, _row_pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, index, _row_type(array) if array.ndim == 1 else value), emit


def _if_above(_typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (_widen(context, builder, *pair) for pair in zip(arguments, signature.args, strict=True))
        return builder.select(builder.fcmp_ordered(">", a, b), c, d)

    return _LANES(left, right, then, otherwise), emit


def _less_product(_typing: Any, value: Any, factor: Any, carried: Any) -> Any:
    result = _LANES if _LANES in (value, factor, carried) else types.float64

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if result == _LANES:
            arguments = [
                _widen(context, builder, *pair) for pair in zip(arguments, signature.args, strict=True)
            ]
        kind, suffix = (_VECTOR, f"v{WIDTH}f64") if result == _LANES else (ir.DoubleType(), "f64")
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind] * 3), f"llvm.fmuladd.{suffix}"
        )
        return builder.call(fused, [builder.fneg(arguments[1]), arguments[2], arguments[0]])

    return result(value, factor, carried), emit


def _sum_of(_typing: Any, value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        total, count = arguments[0], WIDTH
        while count := count // 2:
            turned = ir.Constant(
                ir.VectorType(ir.IntType(32), WIDTH), [lane ^ count for lane in range(WIDTH)]
            )
            total = builder.fadd(total, builder.shuffle_vector(total, total, turned))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(_LANES), emit


def _square_root(_typing: Any, value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64"), arguments
        )

    return _LANES(_LANES), emit


def _split(_typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), WIDTH)
        bits, fraction_bits = builder.bitcast(arguments[0], words), words(52)
        exponent = builder.ashr(builder.sub(bits, words(int(np.sqrt(0.5).view(np.int64)))), fraction_bits)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, fraction_bits)), _VECTOR)
        narrow = builder.trunc(exponent, ir.VectorType(ir.IntType(32), WIDTH))
        return context.make_tuple(builder, signature.return_type, [mantissa, builder.sitofp(narrow, _VECTOR)])

    return UniTuple(_LANES, 2)(_LANES), emit


load: Callable[[Floats, int], Any] = intrinsic(_load)
store: Callable[[Floats, int, Any], None] = intrinsic(_store)
# Lane by lane: `then if left > right else otherwise`.
if_above: Callable[[Any, Any, Any, Any], Any] = intrinsic(_if_above)
# `value - factor * carried` as one instruction. Left to itself the compiler may fuse the other product in
# a sweep, and put two instructions instead of one on the chain from node to node.
less_product: Callable[[Any, Any, Any], Any] = intrinsic(_less_product)
sum_of: Callable[[Any], float] = intrinsic(_sum_of)
square_root: Callable[[Any], Any] = intrinsic(_square_root)
# A positive, normal number as `mantissa * 2**exponent`, with the mantissa from √½ to √2.
split: Callable[[Any], tuple[Any, Any]] = intrinsic(_split)


@kernel
def aligned(count: int) -> Floats:
    """`count` doubles that start on a cache line, so that no row of lanes straddles one."""
    spare = np.empty(count + 8)
    start = (8 - np.int64(spare.ctypes.data) // 8 % 8) % 8
    return spare[start : start + count]


@kernel
def zeros(arrays: int, nodes: int) -> Floats:
    """That many `(nodes, WIDTH)` arrays, with each row on its own cache lines."""
    flat = aligned(arrays * nodes * WIDTH)
    for i in range(flat.size):
        flat[i] = 0.0
    return flat.reshape((arrays, nodes, WIDTH))


@kernel
def copy(source: Floats, target: Floats) -> None:
    for j in range(source.shape[0]):
        store(target, j, load(source, j))


def _define_arithmetic(instruction: str, *operators: Callable[[Any, Any], Any]) -> None:
    def result_type(left: Any, right: Any) -> Any:
        return _LANES if _LANES in (left, right) else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = (_widen(context, builder, *pair) for pair in zip(arguments, signature.args, strict=True))
        return getattr(builder, instruction)(*operands, flags=("contract",))

    for python_operator in operators:
        type_callable(python_operator)(lambda _context: result_type)
        for kinds in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
            lower_builtin(python_operator, *kinds)(emit)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv)
