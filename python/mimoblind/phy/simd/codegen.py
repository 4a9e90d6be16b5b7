"""Teaches numba the operations on vectors, through its extension interface. A complex vector is I, Q, I, Q, ..."""

import hashlib
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from . import operations
from .operations import LANES

_SOURCE = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()
_FAST = ("nnan", "ninf", "nsz", "arcp", "contract")  # no regrouping, which could make a scaled sum overflow
_FLOAT, _INT, _LONG = ir.FloatType(), ir.IntType(32), ir.IntType(64)
_EVEN, _ODD = range(0, 2 * LANES, 2), range(1, 2 * LANES, 2)
_WOVEN = [lane + side * LANES for lane in range(LANES) for side in range(2)]


class VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


REAL, COMPLEX, OFFSETS = VectorType(types.float32), VectorType(types.complex64), VectorType(types.int32)


def _llvm(kind: VectorType) -> ir.VectorType:
    return ir.VectorType(_INT if kind == OFFSETS else _FLOAT, LANES * (1 + (kind == COMPLEX)))


@register_model(VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, _llvm(kind))


class _Value(NamedTuple):
    kind: Any  # numba's type
    llvm: Any


class _Code:
    """Writes the instructions of one operation."""

    def __init__(self, context: Any, builder: Any, result: Any) -> None:
        self.context, self.builder, self.result = context, builder, result

    def shuffle(self, lanes: Iterable[int], one: Any, other: Any = None) -> Any:
        """Pick floats from two vectors laid end to end."""
        mask = list(lanes)
        return self.builder.shuffle_vector(one, other or one, ir.VectorType(_INT, len(mask))(mask))

    def vector(self, value: _Value) -> Any:
        """Return a vector as it is, and a number in every lane."""
        if isinstance(value.kind, VectorType):
            return value.llvm
        builder, kind = self.builder, _vector_for(value.kind)
        number = self.context.cast(builder, value.llvm, value.kind, kind.dtype)
        parts = [builder.extract_value(number, part) for part in range(2)] if kind == COMPLEX else [number]
        return self.shuffle(list(range(len(parts))) * LANES, self.joined(parts))

    def joined(self, scalars: Sequence[Any]) -> Any:
        vector = ir.VectorType(scalars[0].type, len(scalars))(ir.Undefined)
        for lane, scalar in enumerate(scalars):
            vector = self.builder.insert_element(vector, scalar, _INT(lane))
        return vector

    def integer(self, value: _Value) -> Any:
        return self.context.cast(self.builder, value.llvm, value.kind, types.int64)

    def place(self, array: _Value, index: _Value) -> tuple[Any, Any, Any]:
        """Return the address of a row, the index along it, and its length."""
        builder, fields = self.builder, self.context.make_array(array.kind)(self.context, self.builder, array.llvm)
        is_tuple = isinstance(index.kind, types.BaseTuple)
        each = [
            _Value(kind, builder.extract_value(index.llvm, n)) for n, kind in enumerate(index.kind if is_tuple else ())
        ]
        *rows, first = map(self.integer, each or [index])
        address = builder.bitcast(fields.data, ir.IntType(8).as_pointer())
        for axis, row in enumerate(rows):
            address = builder.gep(address, [builder.mul(row, builder.extract_value(fields.strides, axis))])
        return builder.bitcast(address, fields.data.type), first, builder.extract_value(fields.shape, len(rows))

    def address(self, row: Any, first: Any, kind: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(row, [first]), kind.as_pointer())

    def times(self, one: Any, other: Any) -> Any:
        return self.builder.fmul(one, other, flags=_FAST)

    def plus(self, one: Any, other: Any) -> Any:
        return self.builder.fadd(one, other, flags=_FAST)

    def pick(self, comparison: str, one: Any, other: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered(comparison, one, other, flags=_FAST), one, other)


def _vector_for(*kinds: Any) -> VectorType:
    return COMPLEX if any(kind == COMPLEX or isinstance(kind, types.Complex) for kind in kinds) else REAL


def _define(function: Callable, result: Callable, *signatures: tuple) -> Callable:
    """Register the decorated emitter for `function`. `result` maps the arguments' types to its own, or to None."""

    def register(emit: Callable) -> Callable:
        def lower(context: Any, builder: Any, signature: Any, arguments: Sequence[Any]) -> Any:
            made = emit(_Code(context, builder, signature.return_type), *map(_Value, signature.args, arguments))
            return context.get_dummy_value() if made is None else made

        type_callable(function)(lambda context: result)
        for signature in signatures or [(types.VarArg(types.Any),)]:
            lower_builtin(function, *signature)(lower)
        if not signatures:
            vars(function)["compiled_from"] = _SOURCE  # so that the kernel cache sees a change here
        return emit

    return register


# Memory


def _element(array: Any, index: Any) -> VectorType | None:
    axes = len(index) if isinstance(index, types.BaseTuple) else 1
    fits = isinstance(array, types.Array) and array.ndim == axes and array.layout != "F"
    return VectorType(array.dtype) if fits and VectorType(array.dtype) in (REAL, COMPLEX, OFFSETS) else None


def _stored(array: Any, index: Any, values: Any) -> Any:
    return types.none if _element(array, index) == values and array.mutable else None


@_define(operations.load, _element)
def _load(code: _Code, array: _Value, index: _Value) -> Any:
    row, first, _ = code.place(array, index)
    return code.builder.load(code.address(row, first, _llvm(code.result)), align=4)


def _stored_or_widened(array: Any, index: Any, values: Any) -> Any:
    widens = values == REAL and isinstance(array, types.Array) and array.dtype == types.float64
    return _stored(array.copy(dtype=types.float32) if widens else array, index, values)


@_define(operations.store, _stored_or_widened)
def _store(code: _Code, array: _Value, index: _Value, values: _Value) -> None:
    (row, first, _), vector = code.place(array, index), values.llvm
    if array.kind.dtype == types.float64:
        vector = code.builder.fpext(vector, ir.VectorType(ir.DoubleType(), LANES))
    code.builder.store(vector, code.address(row, first, vector.type), align=4)


def _move_within(code: _Code, array: _Value, index: _Value, values: Any, loads: bool) -> Any:
    """Move a whole vector if it lies within its row, and otherwise those lanes that do, by way of the stack."""
    builder, (row, first, length) = code.builder, code.place(array, index)
    with builder.goto_entry_block():
        spare = builder.alloca(values.type)
    builder.store(values, spare)
    lanes, start = builder.bitcast(spare, row.type), builder.block
    whole, lane_by_lane, move, onwards, done = (builder.append_basic_block() for _ in range(5))
    fits = builder.icmp_signed("<=", builder.add(first, _LONG(LANES)), length)
    builder.cbranch(builder.and_(builder.icmp_signed(">=", first, _LONG(0)), fits), whole, lane_by_lane).set_weights(
        [99, 1]
    )
    with builder.goto_block(whole):
        if loads:
            builder.store(builder.load(code.address(row, first, values.type), align=4), spare)
        else:
            builder.store(values, code.address(row, first, values.type), align=4)
        builder.branch(done)
    with builder.goto_block(lane_by_lane):
        lane = builder.phi(_LONG)
        at = builder.add(first, lane)
        builder.cbranch(builder.icmp_unsigned("<", at, length), move, onwards)
    with builder.goto_block(move):
        source, target = (builder.gep(row, [at]), builder.gep(lanes, [lane]))[:: 1 if loads else -1]
        builder.store(builder.load(source), target)
        builder.branch(onwards)
    with builder.goto_block(onwards):
        following = builder.add(lane, _LONG(1))
        builder.cbranch(builder.icmp_unsigned("<", following, _LONG(LANES)), lane_by_lane, done)
    lane.add_incoming(_LONG(0), start)
    lane.add_incoming(following, onwards)
    builder.position_at_end(done)
    return builder.load(spare)


@_define(operations.load_padded, _element)
def _load_padded(code: _Code, array: _Value, index: _Value) -> Any:
    return _move_within(code, array, index, _llvm(code.result)(None), loads=True)


@_define(operations.store_within, _stored)
def _store_within(code: _Code, array: _Value, index: _Value, values: _Value) -> None:
    _move_within(code, array, index, values.llvm, loads=False)


def _picked(code: _Code, array: _Value, index: _Value, offsets: Iterable[Any]) -> Any:
    builder, (row, first, _) = code.builder, code.place(array, index)
    whole = _LONG if code.result == COMPLEX else _INT  # I and Q move together
    lanes = [builder.load(code.address(row, builder.add(first, offset), whole), align=4) for offset in offsets]
    return builder.bitcast(code.joined(lanes), _llvm(code.result))


@_define(operations.load_every, lambda array, index, step: _element(array, index))
def _load_every(code: _Code, array: _Value, index: _Value, step: _Value) -> Any:
    return _picked(code, array, index, [code.builder.mul(code.integer(step), _LONG(lane)) for lane in range(LANES)])


@_define(operations.gather, lambda array, index, offsets: _element(array, index) if offsets == OFFSETS else None)
def _gather(code: _Code, array: _Value, index: _Value, offsets: _Value) -> Any:
    lanes = [code.builder.extract_element(offsets.llvm, _INT(lane)) for lane in range(LANES)]
    return _picked(code, array, index, [code.builder.sext(lane, _LONG) for lane in lanes])


# Arithmetic


def _of_two(one: Any, other: Any) -> VectorType | None:
    is_ours = [kind in (REAL, COMPLEX) for kind in (one, other)]
    are_numbers = all(ours or isinstance(kind, types.Number) for ours, kind in zip(is_ours, (one, other), strict=True))
    return _vector_for(one, other) if any(is_ours) and are_numbers else None


def _quotient(one: Any, other: Any) -> VectorType | None:
    return _of_two(one, other) if _vector_for(other) == REAL else None


def _sum(instruction: str, code: _Code, *terms: _Value) -> Any:
    vectors = [code.vector(term) for term in terms]
    widened = [
        each if each.type == _llvm(code.result) else code.shuffle(_WOVEN, each, each.type(None)) for each in vectors
    ]
    return getattr(code.builder, instruction)(*widened, flags=_FAST)


def _scaling(instruction: str, code: _Code, *factors: _Value) -> Any:
    vectors = [code.vector(factor) for factor in factors]
    doubled = [each if each.type == _llvm(code.result) else code.shuffle(_WOVEN, each) for each in vectors]
    return getattr(code.builder, instruction)(*doubled, flags=_FAST)


def _product(code: _Code, *factors: _Value) -> Any:
    if any(_vector_for(factor.kind) == REAL for factor in factors):
        return _scaling("fmul", code, *factors)
    # The second factor gets most of the work, which for a number is done once, outside the loop.
    one, other = map(code.vector, sorted(factors, key=lambda factor: factor.kind != COMPLEX))
    real, imag = (code.shuffle([lane & ~1 | part for lane in range(2 * LANES)], other) for part in range(2))
    swapped = code.shuffle([lane ^ 1 for lane in range(2 * LANES)], one)
    return code.plus(code.times(one, real), code.times(swapped, code.times(imag, imag.type([-1.0, 1.0] * LANES))))


_PAIRS = (VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)
for _operators, _result, _emit in (
    ((operator.add, operator.iadd), _of_two, partial(_sum, "fadd")),
    ((operator.sub, operator.isub), _of_two, partial(_sum, "fsub")),
    ((operator.mul, operator.imul), _of_two, _product),
    ((operator.truediv,), _quotient, partial(_scaling, "fdiv")),
):
    for _operator in _operators:
        _define(_operator, _result, *_PAIRS)(_emit)


def _takes(kinds: tuple, result: Any) -> Callable:
    """Return the typing of a function of one vector, which is among `kinds`. `result` None is its own type."""
    return lambda values: (result or values) if values in kinds else None


def _of_reals(result: Any) -> Callable:
    return lambda one, other: result if one == REAL and _of_two(one, other) == REAL else None


def _call(name: str, code: _Code, values: _Value) -> Any:
    kind, module = values.llvm.type, code.builder.module
    name = f"llvm.{name}.v{kind.count}f32"
    function = module.globals.get(name) or ir.Function(module, ir.FunctionType(kind, [kind]), name)
    return code.builder.call(function, [values.llvm])


@_define(operations.power, _takes((COMPLEX,), REAL))
def _power(code: _Code, values: _Value) -> Any:
    squares = code.times(values.llvm, values.llvm)
    return code.plus(code.shuffle(_EVEN, squares), code.shuffle(_ODD, squares))


def _folded(code: _Code, vector: Any, join: Callable, count: int) -> list[Any]:
    """Join the halves of a vector until `count` floats are left."""
    while (half := vector.type.count // 2) >= count:
        vector = join(code.shuffle(range(half), vector), code.shuffle(range(half, 2 * half), vector))
    return [code.builder.extract_element(vector, _INT(lane)) for lane in range(count)]


@_define(operations.total, lambda values: values.dtype if values in (REAL, COMPLEX) else None)
def _total(code: _Code, values: _Value) -> Any:
    if values.kind == REAL:
        return _folded(code, values.llvm, code.plus, 1)[0]
    number = code.context.make_complex(code.builder, types.complex64)
    number.real, number.imag = _folded(code, values.llvm, code.plus, 2)
    return number._getvalue()


@_define(operations.largest, _takes((REAL,), types.float32))
def _largest(code: _Code, values: _Value) -> Any:
    return _folded(code, values.llvm, partial(code.pick, ">"), 1)[0]


@_define(operations.exceeds, _of_reals(types.int64))
def _exceeds(code: _Code, values: _Value, other: _Value) -> Any:
    greater = code.builder.fcmp_ordered(">", values.llvm, code.vector(other), flags=_FAST)
    return code.builder.zext(code.builder.bitcast(greater, ir.IntType(LANES)), _LONG)


def _pair(one: Any, other: Any) -> Any:
    return types.UniTuple(one, 2) if one == other and one in (REAL, COMPLEX) else None


def _two_vectors(lanes: Sequence[int], code: _Code, one: _Value, other: _Value) -> Any:
    floats = lanes if one.kind == REAL else [2 * lane + part for lane in lanes for part in range(2)]
    middle = len(floats) // 2
    halves = [code.shuffle(half, one.llvm, other.llvm) for half in (floats[:middle], floats[middle:])]
    return code.context.make_tuple(code.builder, code.result, halves)


_define(operations.splat, lambda value: _vector_for(value) if isinstance(value, types.Number) else None)(_Code.vector)
_define(operations.real, _takes((COMPLEX,), REAL))(lambda code, values: code.shuffle(_EVEN, values.llvm))
_define(operations.imag, _takes((COMPLEX,), REAL))(lambda code, values: code.shuffle(_ODD, values.llvm))
_define(operations.from_parts, _of_reals(COMPLEX))(lambda code, *parts: code.shuffle(_WOVEN, *map(code.vector, parts)))
_define(operations.conjugate, _takes((COMPLEX,), None))(
    lambda code, values: code.times(values.llvm, values.llvm.type([1.0, -1.0] * LANES))
)
_define(operations.part_products, lambda one, other: COMPLEX if one == other == COMPLEX else None)(
    partial(_scaling, "fmul")
)
_define(operations.absolute, _takes((REAL, COMPLEX), None))(partial(_call, "fabs"))
_define(operations.square_root, _takes((REAL,), None))(partial(_call, "sqrt"))
_define(operations.rounded, _takes((REAL,), None))(partial(_call, "rint"))
_define(operations.maximum, _of_reals(REAL))(lambda code, *both: code.pick(">", *map(code.vector, both)))
_define(operations.minimum, _of_reals(REAL))(lambda code, *both: code.pick("<", *map(code.vector, both)))
_define(operations.interleave, _pair)(partial(_two_vectors, _WOVEN))
_define(operations.deinterleave, _pair)(partial(_two_vectors, [*_EVEN, *_ODD]))
