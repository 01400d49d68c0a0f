"""Tuples of vectors, one for each channel of a walk, which stay in registers.

numba cannot loop over a tuple of tuples of different lengths, so these are unrolled by hand.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from xhurst.kernels.simd import primitive, spread

_unpack = cgutils.unpack_tuple


@primitive
def repeated(typing: Any, zero: Any, channels: Any) -> Any:
    """Return the vector `zero` for each channel."""
    result = types.UniTuple(zero, len(channels))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_tuple(builder, result, [values[0]] * len(channels))

    return result(zero, channels), emit


@primitive
def zeros(typing: Any, zero: Any, weights: Any) -> Any:
    """Return empty running sums: for each channel, as many as it has coefficients."""
    result = types.Tuple([types.UniTuple(zero, len(own)) for own in weights])

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = [context.make_tuple(builder, own, [values[0]] * len(own)) for own in result]
        return context.make_tuple(builder, result, each)

    return result(zero, weights), emit


@primitive
def accumulate(typing: Any, sums: Any, new: Any) -> Any:
    """Add each channel's value to its first running sum, that sum to its second, and so on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = []
        for kind, own, value in zip(sums, *(_unpack(builder, v) for v in values), strict=True):
            cascade = [value]
            for total in _unpack(builder, own):
                cascade.append(builder.fadd(total, cascade[-1]))
            each.append(context.make_tuple(builder, kind, cascade[1:]))
        return context.make_tuple(builder, sums, each)

    return sums(sums, new), emit


@primitive
def combine(typing: Any, sums: Any, weights: Any, start: Any) -> Any:
    """Return start + Σ running sum · coefficient, for each channel."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = []
        for own, numbers, total in zip(*(_unpack(builder, v) for v in values), strict=True):
            for a, b in zip(_unpack(builder, own), _unpack(builder, numbers), strict=True):
                factor = spread(context, builder, b, types.float64, start[0].width)
                total = builder.fadd(total, builder.fmul(a, factor))
            each.append(total)
        return context.make_tuple(builder, start, each)

    return start(sums, weights, start), emit


def _addresses(
    context: Any, builder: Any, signature: Any, values: Any
) -> Iterator[tuple[Any, Any]]:
    """Yield the address and the type of each channel's vector in a row of the ring."""
    ring, row, vectors = signature.args
    data = context.make_array(ring)(context, builder, values[0]).data
    vector = ir.VectorType(ir.DoubleType(), vectors[0].width)
    first = context.cast(builder, values[1], row, types.intp)
    first = builder.mul(first, first.type(len(vectors) * vector.count))
    for i in range(len(vectors)):
        pointer = builder.gep(data, [builder.add(first, first.type(i * vector.count))])
        yield builder.bitcast(pointer, vector.as_pointer()), vector


@primitive
def write_row(typing: Any, ring: Any, row: Any, vectors: Any) -> Any:
    """Write each channel's vector to a row of the ring."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        addresses = _addresses(context, builder, signature, values)
        for (pointer, _), value in zip(addresses, _unpack(builder, values[2]), strict=True):
            builder.store(value, pointer, align=8)

    return types.void(ring, row, vectors), emit


@primitive
def read_row(typing: Any, ring: Any, row: Any, like: Any) -> Any:
    """Read each channel's vector from a row of the ring."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, signature, values)
        each = [builder.load(pointer, align=8, typ=vector) for pointer, vector in addresses]
        return context.make_tuple(builder, like, each)

    return like(ring, row, like), emit
