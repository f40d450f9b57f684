"""Operations on rows of 64 integers, one for each lane. A set of lanes is a 64-bit mask.

They are written as LLVM vector code, so they do not depend on the optimiser spotting a loop. LLVM
lowers them to whatever the processor has: with AVX-512, each takes a few instructions.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 64
_FLAGS = ir.VectorType(ir.IntType(1), LANES)


def _pointer(context: Any, builder: Any, kind: Any, rows: Any, row: Any) -> Any:
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    data = context.make_array(kind)(context, builder, rows).data
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row])


def _spread(builder: Any, value: Any, vector: Any) -> Any:
    """`value` in every lane."""
    single = builder.insert_element(
        vector(None), builder.trunc(value, vector.element), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic  # type: ignore[untyped-decorator]
def at_least(_: Any, rows: Any, row: Any, extra: Any, floors: Any, floor: Any) -> Any:
    """The lanes in which `rows[row] + extra >= floors[floor]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left = builder.load(_pointer(context, builder, rows, values[0], values[1]), align=1)
        right = builder.load(_pointer(context, builder, floors, values[3], values[4]), align=1)
        raised = builder.add(left, _spread(builder, values[2], left.type))
        return builder.bitcast(builder.icmp_signed(">=", raised, right), ir.IntType(LANES))

    return types.int64(rows, types.int64, types.int64, floors, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def add_where(_: Any, rows: Any, row: Any, lanes: Any, amount: Any) -> Any:
    """`rows[row] += amount` in the given lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, rows, values[0], values[1])
        before = builder.load(pointer, align=1)
        after = builder.add(before, _spread(builder, values[3], before.type))
        chosen = builder.select(builder.bitcast(values[2], _FLAGS), after, before)
        builder.store(chosen, pointer, align=1)
        return context.get_dummy_value()

    return types.void(rows, types.int64, types.int64, types.int64), generate
