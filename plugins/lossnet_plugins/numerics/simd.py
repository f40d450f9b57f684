"""Integer vectors for kernels, with one allocation in each lane.

They are written as LLVM vector code, so they do not depend on the optimiser spotting a loop, and
LLVM lowers them to whatever the processor has. Vectors are kept as the rows of C-ordered arrays
whose last axis is the lane. There are two shapes:

- A mask is a set of the `LANES` lanes: 16 bits for each, all 0 or all 1. It packs into one integer.
- A vector of counts has 32 bits for each of `COUNT_LANES` lanes.

`+`, `-`, `&`, `|` and `^` work lane by lane, and `<` and `>=` give 1 or 0. A plain integer stands
for itself in every lane.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES, COUNT_LANES = 64, 16
_INT16, _INT32, _INT64 = ir.IntType(16), ir.IntType(32), ir.IntType(64)
Emitter = Callable[..., Any]  # from an LLVM builder and values, to the instructions' result


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, lanes: int) -> None:
        self.llvm = ir.VectorType(element, lanes)
        super().__init__(f"vector_{lanes}_{element}")


_MASK, _COUNTS = _Vector(_INT16, LANES), _Vector(_INT32, COUNT_LANES)
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


def _define(symbol: Any, emit: Emitter) -> None:
    """Let a binary operator take two vectors of one shape, or a vector and an integer."""

    def result(a: Any, b: Any) -> Any:
        return next((kind for kind in (a, b) if isinstance(kind, _Vector)), None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = signature.return_type.llvm
        return emit(builder, *(_broadcast(builder, value, shape) for value in values))

    type_callable(symbol)(lambda _: result)
    for operands in ((_Vector, _Vector), (_Vector, types.Integer), (types.Integer, _Vector)):
        lower_builtin(symbol, *operands)(lower)


for _name in ("add", "sub", "and_", "or_", "xor"):
    _define(getattr(operator, _name), getattr(ir.IRBuilder, _name))
_define(operator.lt, lambda builder, a, b: builder.zext(builder.icmp_signed("<", a, b), a.type))
_define(operator.ge, lambda builder, a, b: builder.zext(builder.icmp_signed(">=", a, b), a.type))


def _operation(returns: Any) -> Callable[[Emitter], Emitter]:
    """Make a function that kernels call with all the emitter's arguments but `builder`.

    The emitter gets an array as a pointer to its data, and an integer with 64 bits.
    """

    def define(emit: Emitter) -> Emitter:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            return emit(builder, *operands)

        @functools.wraps(emit)  # numba reads the parameters' names from it
        def typed(_: Any, *kinds: Any) -> Any:
            widened = (types.int64 if isinstance(each, types.Integer) else each for each in kinds)
            return returns(*widened), generate

        function: Emitter = intrinsic(typed)
        return function

    return define


def _pointer(builder: Any, rows: Any, row: Any, lanes: int) -> Any:
    vector = ir.VectorType(rows.type.pointee, lanes)
    return builder.gep(builder.bitcast(rows, vector.as_pointer()), [row])


def _load(builder: Any, rows: Any, row: Any, lanes: int) -> Any:
    return builder.load(_pointer(builder, rows, row, lanes), align=1)


def _store(builder: Any, rows: Any, row: Any, vector: Any) -> None:
    builder.store(vector, _pointer(builder, rows, row, vector.type.count), align=1)


def _add(builder: Any, rows: Any, row: Any, vector: Any) -> None:
    before = _load(builder, rows, row, vector.type.count)
    _store(builder, rows, row, builder.add(before, builder.sext(vector, before.type)))


def _pick(builder: Any, vector: Any, positions: Any) -> Any:
    positions = list(positions)
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, len(positions))(positions))


def _broadcast(builder: Any, value: Any, shape: Any) -> Any:
    """`value` in every lane, unless it is a vector already."""
    if value.type == shape:
        return value
    single = builder.insert_element(shape(None), builder.trunc(value, shape.element), _INT32(0))
    return _pick(builder, single, [0] * shape.count)


def _negative(builder: Any, vector: Any) -> Any:
    """By a shift. LLVM would carry the result of a comparison across a branch bit by bit."""
    sign = vector.type([vector.type.element.width - 1] * LANES)
    return builder.trunc(builder.ashr(vector, sign), _MASK.llvm)


# `rows[row]`, as counts or as a mask; `rows[row] = vector`; and `rows[row] += vector`.
get = _operation(_COUNTS)(lambda builder, rows, row: _load(builder, rows, row, COUNT_LANES))
get_mask = _operation(_MASK)(lambda builder, rows, row: _load(builder, rows, row, LANES))
put, add = _operation(types.void)(_store), _operation(types.void)(_add)


@_operation(_MASK)
def at_least(builder: Any, rows: Any, row: Any, extra: Any, floors: Any, floor: Any) -> Any:
    """The lanes in which `rows[row] + extra >= floors[floor]`."""
    left, right = _load(builder, rows, row, LANES), _load(builder, floors, floor, LANES)
    raised = builder.add(left, _broadcast(builder, extra, left.type))
    return builder.not_(_negative(builder, builder.sub(raised, right)))


@_operation(types.void)
def add_where(builder: Any, rows: Any, row: Any, mask: Any, amount: Any) -> None:
    """`rows[row] += amount` in the lanes of the mask."""
    shape = ir.VectorType(rows.type.pointee, LANES)
    change = builder.and_(builder.sext(mask, shape), _broadcast(builder, amount, shape))
    _add(builder, rows, row, change)


@_operation(types.void)
def copy_row(builder: Any, source: Any, target: Any, row: Any) -> None:
    """`target[row] = source[row]`, for rows of `LANES` lanes."""
    _store(builder, target, row, _load(builder, source, row, LANES))


@_operation(_MASK)
def unpack(builder: Any, bits: Any) -> Any:
    """The lanes whose bits are set."""
    quarters = builder.bitcast(bits, ir.VectorType(_INT16, 4))
    copies = _pick(builder, quarters, (lane // 16 for lane in range(LANES)))
    to_sign = _MASK.llvm([15 - lane % 16 for lane in range(LANES)])
    return _negative(builder, builder.shl(copies, to_sign))


@_operation(types.int64)
def pack(builder: Any, mask: Any) -> Any:
    """A bit for each lane of the mask. It goes by halves, since AVX2 has no mask of 64."""
    halves = (_pick(builder, mask, range(start, start + 32)) for start in (0, 32))
    signs = (builder.icmp_signed("<", half, half.type(None)) for half in halves)
    low, high = (builder.zext(builder.bitcast(each, _INT32), _INT64) for each in signs)
    return builder.or_(low, builder.shl(high, _INT64(32)))


@_operation(_MASK)
def count_bits(builder: Any, bits: Any) -> Any:
    """How many of each lane's 16 bits are set."""
    kind = ir.FunctionType(bits.type, [bits.type])
    count = cgutils.get_or_insert_function(builder.module, kind, f"llvm.ctpop.v{LANES}i16")
    return builder.call(count, [bits])


@_operation(_COUNTS)
def lesser(builder: Any, a: Any, b: Any) -> Any:
    """The smaller in each lane."""
    b = _broadcast(builder, b, a.type)
    return builder.select(builder.icmp_signed("<", a, b), a, b)


@_operation(_COUNTS)
def greater(builder: Any, a: Any, b: Any) -> Any:
    """The larger in each lane."""
    b = _broadcast(builder, b, a.type)
    return builder.select(builder.icmp_signed(">", a, b), a, b)


@_operation(_COUNTS)
def gather(builder: Any, rows: Any, row: Any) -> Any:
    """`rows[row[lane], lane]` in each lane."""
    gathered = _COUNTS.llvm(None)
    for lane in map(_INT32, range(COUNT_LANES)):
        first = _pointer(builder, rows, builder.extract_element(row, lane), COUNT_LANES)
        cell = builder.gep(builder.bitcast(first, rows.type), [lane])
        gathered = builder.insert_element(gathered, builder.load(cell), lane)
    return gathered


@_operation(types.boolean)
def is_any(builder: Any, counts: Any) -> Any:
    """Whether any lane is not 0."""
    is_set = builder.icmp_signed("!=", counts, counts.type(None))
    bits = builder.bitcast(is_set, ir.IntType(COUNT_LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))
