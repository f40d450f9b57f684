"""A numba type that holds an integer for each of 16 lanes, and behaves like one integer.

`+`, `-` and `&` work lane by lane, and `<` and `>=` give 1 or 0. A plain integer stands for itself
in every lane. Vectors are kept as the rows of C-ordered arrays shaped [row, LANES]. LLVM lowers the
operations to whatever vector instructions the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
_INTEGER = ir.IntType(32)
_VECTOR = ir.VectorType(_INTEGER, LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("slot_lanes")


_vector = _VectorType()
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    single = builder.insert_element(_VECTOR(None), builder.trunc(value, _INTEGER), _INTEGER(0))
    return builder.shuffle_vector(single, single, _VECTOR([0] * LANES))


def _define(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_as_vector(builder, value) for value in values))

    type_callable(function)(lambda _: lambda a, b: _vector if _vector in (a, b) else None)
    for operands in ((_vector, _vector), (_vector, types.Integer), (types.Integer, _vector)):
        lower_builtin(function, *operands)(lower)


def lesser(a: Any, b: Any) -> Any:
    """The smaller in each lane."""
    raise NotImplementedError("only within a kernel")


def greater(a: Any, b: Any) -> Any:
    """The larger in each lane."""
    raise NotImplementedError("only within a kernel")


_define(operator.add, lambda to, a, b: to.add(a, b))
_define(operator.sub, lambda to, a, b: to.sub(a, b))
_define(operator.and_, lambda to, a, b: to.and_(a, b))
_define(operator.lt, lambda to, a, b: to.zext(to.icmp_signed("<", a, b), _VECTOR))
_define(operator.ge, lambda to, a, b: to.zext(to.icmp_signed(">=", a, b), _VECTOR))
_define(lesser, lambda to, a, b: to.select(to.icmp_signed("<", a, b), a, b))
_define(greater, lambda to, a, b: to.select(to.icmp_signed(">", a, b), a, b))


def _row(context: Any, builder: Any, kind: Any, rows: Any, row: Any) -> Any:
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    data = context.make_array(kind)(context, builder, rows).data
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row])


@intrinsic  # type: ignore[untyped-decorator]
def get(_: Any, rows: Any, row: Any) -> Any:
    """`rows[row]`, of 32 bits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, rows, *values), align=4)

    return _vector(rows, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def put(_: Any, rows: Any, row: Any, value: Any) -> Any:
    """`rows[row] = value`, of 32 bits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row(context, builder, rows, *values[:2]), align=4)
        return context.get_dummy_value()

    return types.void(rows, types.int64, _vector), generate


@intrinsic  # type: ignore[untyped-decorator]
def add(_: Any, rows: Any, row: Any, value: Any) -> Any:
    """`rows[row] += value`, of 32 or 64 bits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _row(context, builder, rows, *values[:2])
        before = builder.load(pointer, align=4)
        builder.store(builder.add(before, builder.sext(values[2], before.type)), pointer, align=4)
        return context.get_dummy_value()

    return types.void(rows, types.int64, _vector), generate


@intrinsic  # type: ignore[untyped-decorator]
def gather(_: Any, rows: Any, row: Any) -> Any:
    """`rows[row[lane], lane]` in each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        gathered = _VECTOR(None)
        for lane in map(_INTEGER, range(LANES)):
            own = builder.extract_element(values[1], lane)
            first = _row(context, builder, rows, values[0], own)
            cell = builder.gep(builder.bitcast(first, _INTEGER.as_pointer()), [lane])
            gathered = builder.insert_element(gathered, builder.load(cell), lane)
        return gathered

    return _vector(rows, _vector), generate


@intrinsic  # type: ignore[untyped-decorator]
def is_any(_: Any, value: Any) -> Any:
    """Whether any lane is not 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(
            builder.icmp_signed("!=", values[0], _VECTOR(None)), ir.IntType(LANES)
        )
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_vector), generate
