"""Operations on rows of 64 integers, one for each lane, and on sets of lanes.

They are written as LLVM vector code, so they do not depend on the optimiser spotting a loop, and
LLVM lowers them to whatever the processor has. A set is a vector of 0 and -1 while it is in use,
and is packed into 64 bits to be stored. Sets combine with `&`, `|` and `^`.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 64
_SHORT, _WHOLE, _PACKED = ir.IntType(16), ir.IntType(32), ir.IntType(LANES)
_SET = ir.VectorType(_SHORT, LANES)


class _SetType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("lanes")


_lanes = _SetType()
register_model(_SetType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _SET))


def _define(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda a, b: _lanes if a == b == _lanes else None)
    lower_builtin(symbol, _lanes, _lanes)(
        lambda context, builder, signature, values: getattr(builder, instruction)(*values)
    )


for _name in ("and_", "or_", "xor"):
    _define(getattr(operator, _name), _name)


def _pointer(context: Any, builder: Any, kind: Any, rows: Any, row: Any) -> Any:
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    data = context.make_array(kind)(context, builder, rows).data
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row])


def _pick(builder: Any, vector: Any, positions: Any) -> Any:
    positions = list(positions)
    return builder.shuffle_vector(vector, vector, ir.VectorType(_WHOLE, len(positions))(positions))


def _spread(builder: Any, value: Any, vector: Any) -> Any:
    """`value` in every lane."""
    single = builder.insert_element(vector(None), builder.trunc(value, vector.element), _WHOLE(0))
    return _pick(builder, single, [0] * LANES)


def _negative(builder: Any, vector: Any) -> Any:
    """By a shift. LLVM would carry the result of a comparison across a branch bit by bit."""
    sign = vector.type([vector.type.element.width - 1] * LANES)
    return builder.trunc(builder.ashr(vector, sign), _SET)


@intrinsic  # type: ignore[untyped-decorator]
def at_least(_: Any, rows: Any, row: Any, extra: Any, floors: Any, floor: Any) -> Any:
    """The lanes in which `rows[row] + extra >= floors[floor]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left = builder.load(_pointer(context, builder, rows, values[0], values[1]), align=1)
        right = builder.load(_pointer(context, builder, floors, values[3], values[4]), align=1)
        raised = builder.add(left, _spread(builder, values[2], left.type))
        return builder.not_(_negative(builder, builder.sub(raised, right)))

    return _lanes(rows, types.int64, types.int64, floors, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def add_where(_: Any, rows: Any, row: Any, lanes: Any, amount: Any) -> Any:
    """`rows[row] += amount` in the given lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, rows, values[0], values[1])
        before = builder.load(pointer, align=1)
        chosen = builder.sext(values[2], before.type)
        change = builder.and_(chosen, _spread(builder, values[3], before.type))
        builder.store(builder.add(before, change), pointer, align=1)
        return context.get_dummy_value()

    return types.void(rows, types.int64, _lanes, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def copy_row(_: Any, source: Any, target: Any, row: Any) -> Any:
    """`target[row] = source[row]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = builder.load(_pointer(context, builder, source, values[0], values[2]), align=1)
        builder.store(vector, _pointer(context, builder, target, values[1], values[2]), align=1)
        return context.get_dummy_value()

    return types.void(source, target, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def unpack(_: Any, bits: Any) -> Any:
    """The lanes whose bits are set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        quarters = builder.bitcast(values[0], ir.VectorType(_SHORT, 4))
        copies = _pick(builder, quarters, (lane // 16 for lane in range(LANES)))
        to_sign = _SET([15 - lane % 16 for lane in range(LANES)])
        return _negative(builder, builder.shl(copies, to_sign))

    return _lanes(types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def pack(_: Any, lanes: Any) -> Any:
    """A bit for each lane of the set. It goes by halves, since AVX2 has no mask of 64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        halves = (_pick(builder, values[0], range(start, start + 32)) for start in (0, 32))
        signs = (builder.icmp_signed("<", half, half.type(None)) for half in halves)
        low, high = (builder.zext(builder.bitcast(each, _WHOLE), _PACKED) for each in signs)
        return builder.or_(low, builder.shl(high, _PACKED(32)))

    return types.int64(_lanes), generate


@intrinsic  # type: ignore[untyped-decorator]
def bits_of(_: Any, rows: Any, row: Any) -> Any:
    """A row of 16 bits a lane, as 16 sets at once. It combines as a set does."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, rows, values[0], values[1]), align=1)

    return _lanes(rows, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def add_bits(_: Any, rows: Any, row: Any, bits: Any) -> Any:
    """Add to each lane of `rows[row]`, which has 16 bits, the number of its `bits` that are set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, rows, values[0], values[1])
        kind = ir.FunctionType(_SET, [_SET])
        count = cgutils.get_or_insert_function(builder.module, kind, f"llvm.ctpop.v{LANES}i16")
        total = builder.add(builder.load(pointer, align=1), builder.call(count, [values[2]]))
        builder.store(total, pointer, align=1)
        return context.get_dummy_value()

    return types.void(rows, types.int64, _lanes), generate
