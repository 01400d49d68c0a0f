"""A vector of float64 lanes for numba, so that a loop over time advances eight series at once.

LLVM does not vectorise a recurrence by itself. With this type a kernel reads like scalar code,
its running sums stay in registers, and LLVM maps it to whatever vector width the processor has.
Arithmetic, comparisons, ``&``, ``|`` and ``abs`` work lane by lane, and mix with numbers.
"""

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from xhurst.kernels.compiling import inline
from xhurst.kernels.lanes import CACHE_LINE, LANES

WIDE = 32  # lanes for long chains of arithmetic, which the processor can then overlap
Vector: TypeAlias = Any
_F64, _I64, _I32 = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_unpack = cgutils.unpack_tuple

LN4 = math.log(4)
_ROOT2 = math.sqrt(2)
# The series of atanh(z) / (z ln 2) in z², long enough for |z| < 0.172.
_ATANH = tuple(1 / (math.log(2) * (2 * i + 1)) for i in range(9))
_EXP2 = tuple(math.log(2) ** i / math.factorial(i) for i in range(14))
TINY = 2.3e-308  # about the least normal number
# Not infinity: LLVM turns a comparison with that into several integer instructions.
HUGE = 1e308


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, width: int, boolean: bool = False) -> None:
        self.width, self.boolean = width, boolean
        super().__init__(f"{'Mask' if boolean else 'Vector'}{width}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        element = ir.IntType(1) if kind.boolean else _F64
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


def primitive(define: Callable[..., Any]) -> Callable[..., Any]:
    """Define an operation by the instructions that it emits."""
    return intrinsic(define)


def _constant(element: Any, values: Any) -> Any:
    return ir.Constant(ir.VectorType(element, len(values)), list(values))


def spread(context: Any, builder: Any, value: Any, kind: Any, width: int) -> Any:
    """Repeat a number in every lane; pass a vector through."""
    if isinstance(kind, _Lanes):
        return value
    number = context.cast(builder, value, kind, types.float64)
    one = builder.insert_element(_constant(_F64, [0.0] * width), number, _I32(0))
    return builder.shuffle_vector(one, one, _constant(_I32, [0] * width))


def _define(operation: Any, emit: Callable[..., Any], boolean: bool) -> None:
    def typer(a: Any, b: Any) -> Any:
        vectors = [kind for kind in (a, b) if isinstance(kind, _Lanes)]
        return _Lanes(vectors[0].width, boolean) if vectors else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = signature.return_type.width
        operands = zip(values, signature.args, strict=True)
        return emit(builder, *(spread(context, builder, *pair, width) for pair in operands))

    type_callable(operation)(lambda context: typer)
    for kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
        lower_builtin(operation, *kinds)(lower)


def _define_operators() -> None:
    for name, code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for prefix in "", "i":
            _define(getattr(operator, prefix + name), getattr(ir.IRBuilder, code), False)
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _define(getattr(operator, name), lambda b, x, y, s=sign: b.fcmp_ordered(s, x, y), True)
    _define(operator.and_, ir.IRBuilder.and_, True)
    _define(operator.or_, ir.IRBuilder.or_, True)
    type_callable(abs)(lambda context: lambda x: x if isinstance(x, _Lanes) else None)
    lower_builtin(abs, _Lanes)(lambda context, b, signature, x: _mask_bits(b, x[0], 2**63 - 1))


def _mask_bits(builder: Any, value: Any, keep: int, add: int = 0, shift: int = 0) -> Any:
    """Return the floats whose bits are ((bits >> shift) & keep) | add."""
    width = value.type.count
    bits = builder.bitcast(value, ir.VectorType(_I64, width))
    for step, number in (builder.lshr, shift), (builder.and_, keep), (builder.or_, add):
        bits = step(bits, _constant(_I64, [number] * width))
    return builder.bitcast(bits, value.type)


_define_operators()


def _address(context: Any, builder: Any, signature: Any, values: Any, width: int) -> Any:
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    parts = zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True)
    index = [context.cast(builder, value, part, types.intp) for value, part in parts]
    index += [context.get_constant(types.intp, 0)] * (kind.ndim - len(index))
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    vector = ir.VectorType(context.get_data_type(kind.dtype), width)
    return builder.bitcast(pointer, vector.as_pointer()), vector


def _loader(width: int, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, vector = _address(context, builder, signature, values, width)
        value = builder.load(pointer, align=4, typ=vector)
        return value if vector.element == _F64 else builder.fpext(value, ir.VectorType(_F64, width))

    return (_Lanes(width)(array, index), emit) if array.layout == "C" else None


@primitive
def load(typing: Any, array: Any, index: Any) -> Any:
    """Read the lanes at an index tuple: eight if the array has an axis left, else one."""
    return _loader(LANES if array.ndim > len(index) else 1, array, index)


@primitive
def load_wide(typing: Any, array: Any, index: Any) -> Any:
    """Read WIDE lanes at an index tuple."""
    return _loader(WIDE, array, index)


@primitive
def load_run(typing: Any, array: Any, index: Any) -> Any:
    """Read eight consecutive elements, from an index tuple on."""
    return _loader(LANES, array, index)


def _writer(array: Any, index: Any, value: Any, cached: bool) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, vector = _address(context, builder, signature, values, value.width)
        lanes = values[2]
        if vector.element != _F64:
            convert = builder.fptosi if isinstance(vector.element, ir.IntType) else builder.fptrunc
            lanes = convert(lanes, vector)
        written = builder.store(lanes, pointer, align=2 if cached else CACHE_LINE)
        if not cached:
            written.set_metadata("nontemporal", builder.module.add_metadata([_I32(1)]))

    return (types.void(array, index, value), emit) if array.layout == "C" else None


@primitive
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector's lanes to consecutive elements, from an index tuple on."""
    return _writer(array, index, value, cached=True)


@primitive
def store_line(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Do `store` for exactly one cache line, without fetching it. A `fence` must follow."""
    return _writer(array, index, value, cached=False)


@primitive
def fence(typing: Any) -> Any:
    """Make this thread's stores visible to the others."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.fence("seq_cst")

    return types.void(), emit


@primitive
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for an element's cache line ahead of its use. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, _ = _address(context, builder, signature, values, 1)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(pointer, cgutils.voidptr_t)
        builder.call(function, [address, _I32(0), _I32(2), _I32(1)])

    return types.void(array, index), emit


@primitive
def fill(typing: Any, like: Any, number: Any) -> Any:
    """Return a vector as wide as `like`, with one number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return spread(context, builder, values[1], signature.args[1], like.width)

    return _Lanes(like.width)(like, number), emit


@primitive
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Choose lane by lane, as `numpy.where` does."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (spread(context, builder, values[i], signature.args[i], mask.width) for i in (1, 2))
        return builder.select(values[0], a, b)

    return _Lanes(mask.width)(mask, yes, no), emit


@primitive
def every(typing: Any, mask: Any) -> Any:
    """Tell whether all lanes are true."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(mask.width)
        return builder.icmp_signed("==", builder.bitcast(values[0], bits), bits(-1))

    return types.boolean(mask), emit


@primitive
def total(typing: Any, x: Any) -> Any:
    """Add up the lanes, by halves."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        while half := sums.type.count // 2:
            halves = (_constant(_I32, range(start, start + half)) for start in (0, half))
            sums = builder.fadd(*(builder.shuffle_vector(sums, sums, each) for each in halves))
        return builder.extract_element(sums, _I32(0))

    return types.float64(x), emit


@primitive
def split_float(typing: Any, x: Any) -> Any:
    """Return m in [1, 2) and 2⁵² + 1023 + e, for positive normal x = m · 2^e."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mantissa = _mask_bits(builder, values[0], 2**52 - 1, 1023 << 52)
        exponent = _mask_bits(builder, values[0], 2047, 1075 << 52, shift=52)
        return context.make_tuple(builder, signature.return_type, [mantissa, exponent])

    return types.UniTuple(x, 2)(x), emit


@primitive
def power_of_two(typing: Any, x: Any) -> Any:
    """Return 2^e, given 2⁵² + 1023 + e."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.VectorType(_I64, x.width))
        return builder.bitcast(builder.shl(bits, _constant(_I64, [52] * x.width)), values[0].type)

    return x(x), emit


@primitive
def sqrt(typing: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [values[0].type])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{x.width}f64")
        return builder.call(function, values)

    return x(x), emit


@primitive
def look_up(typing: Any, table: Any, place: Any) -> Any:
    """Interpolate in a table of rows (value, rise to the next), at places within its length."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, place = context.make_array(table)(context, builder, values[0]).data, values[1]
        rows = builder.fptosi(place, ir.VectorType(_I32, place.type.count))
        columns = [place, place]
        for lane in map(_I32, range(place.type.count)):
            row = builder.shl(builder.extract_element(rows, lane), _I32(1))
            for i in range(2):
                entry = builder.load(builder.gep(data, [builder.add(row, _I32(i))]))
                columns[i] = builder.insert_element(columns[i], entry, lane)
        value, rise = columns
        share = builder.fsub(place, builder.sitofp(rows, place.type))
        return builder.fadd(value, builder.fmul(rise, share))

    return place(table, place), emit


@primitive
def transpose(typing: Any, rows: Any) -> Any:
    """Transpose a tuple of eight vectors, by three rounds of swapping off-diagonal blocks."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        out = list(cgutils.unpack_tuple(builder, values[0]))
        for size in 1, 2, 4:
            low = [i + (LANES - size if i & size else 0) for i in range(LANES)]
            picks = _constant(_I32, low), _constant(_I32, [i + size for i in low])
            for i in (i for i in range(LANES) if not i & size):
                a, b = out[i], out[i + size]
                out[i], out[i + size] = (builder.shuffle_vector(a, b, pick) for pick in picks)
        return context.make_tuple(builder, rows, out)

    return rows(rows), emit


# Elementary functions on vectors.


@inline
def half_log2(x: Vector) -> Vector:
    """Return ½ log₂ x to 2e-16, for positive, finite, normal x."""
    mantissa, exponent = split_float(x)
    # ln(m / √2) = 2 atanh z with |z| < 0.172.
    z = (mantissa - _ROOT2) / (mantissa + _ROOT2)
    c, y = _ATANH, z * z
    y2 = y * y
    low = (c[0] + c[1] * y) + (c[2] + c[3] * y) * y2
    high = (c[4] + c[5] * y) + (c[6] + c[7] * y + c[8] * y2) * y2
    return z * (low + high * (y2 * y2)) + ((exponent - (2.0**52 + 1023)) * 0.5 + 0.25)


@inline
def any_half_log2(x: Vector) -> Vector:
    """Return ½ log₂ x for any x, as NumPy would; but −∞ where x is too small to be normal."""
    unusual = where(x >= HUGE, math.inf, where(x >= 0.0, -math.inf, math.nan))
    return where((x > TINY) & (x < HUGE), half_log2(x), unusual)


@inline
def exp2(x: Vector) -> Vector:
    """Return 2^x to rounding, for |x| under 1,000."""
    # Adding 2⁵² rounds to a whole number, which leaves a fraction within ±½ for the series.
    shifted = x + (2.0**52 + 1023)
    f = x - (shifted - (2.0**52 + 1023))
    f2, even, odd = f * f, fill(f, _EXP2[-2]), fill(f, _EXP2[-1])
    for i in range(len(_EXP2) - 4, -1, -2):
        even, odd = even * f2 + _EXP2[i], odd * f2 + _EXP2[i + 1]
    return (even + odd * f) * power_of_two(shifted)


@inline
def clamp(x: Vector, low: float, high: float) -> Vector:
    """Hold x within [low, high]. NaN passes through."""
    x = where(x < low, low, x)
    return where(x > high, high, x)


@inline
def finite(x: Vector) -> Vector:
    return abs(x) < HUGE


# Tuples of vectors, one for each channel of a walk, which stay in registers. numba cannot loop over
# a tuple of tuples of different lengths, so these are unrolled by hand.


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
