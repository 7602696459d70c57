"""Explicit vectors for the CPU twins, where one lane plays the part of one CUDA thread.

LLVM will not vectorise a loop whose addresses depend on data. With these types it has no
choice, and it splits each vector to fit the processor at hand. Arithmetic,
comparisons, `&`, `min` and `max` work lane by lane, and a scalar operand fills every lane.
Arrays are C-contiguous and hold 32-bit values, indices are flat, and nothing checks bounds.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from seisml.kernels.cpu.jit import FEATURES, LANES

Lanes = Any
"""The annotation for a vector, which exists only inside compiled code."""


class Vector(types.Type):
    def __init__(self, element: types.Type) -> None:
        self.element = element
        super().__init__(f"{element}x{LANES}")


FLOATS, INTS, MASK = Vector(types.float32), Vector(types.int32), Vector(types.boolean)
_INT, _FOUR = ir.IntType(32), ir.VectorType(ir.FloatType(), 4)
_IR = {
    FLOATS: ir.VectorType(ir.FloatType(), LANES),
    INTS: ir.VectorType(_INT, LANES),
    MASK: ir.VectorType(ir.IntType(1), LANES),
}


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, _IR[vector])


def _shuffle(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(lanes))(list(lanes)))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    scalar = context.cast(builder, value, given, wanted.element)
    one = builder.insert_element(_IR[wanted](ir.Undefined), scalar, _INT(0))
    return _shuffle(builder, one, one, [0] * LANES)


def _lanewise(function: Any, emit: Callable[[Any, bool, Any, Any], Any], compares: bool) -> None:
    """Typed and lowered directly. An `overload` would be compiled for each pair of types."""

    def typer(a, b):  # type: ignore[no-untyped-def]  # Numba copies the signature
        vectors = {kind for kind in (a, b) if isinstance(kind, Vector)}
        return (MASK if compares else vectors.pop()) if len(vectors) == 1 else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = next(kind for kind in signature.args if isinstance(kind, Vector))
        pairs = zip(arguments, signature.args, strict=True)
        x, y = (_as_vector(context, builder, *pair, vector) for pair in pairs)
        return emit(builder, vector == FLOATS, x, y)

    type_callable(function)(lambda _: typer)
    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *kinds)(generate)


def _arithmetic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, real: bool, x: Any, y: Any) -> Any:
        if real:
            return getattr(builder, "f" + name)(x, y, flags=("contract",))
        return getattr(builder, name)(x, y)

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, real, x, y: (builder.fcmp_ordered if real else builder.icmp_signed)(
        sign, x, y
    )


def _extreme(name: str) -> Callable[..., Any]:
    def emit(builder: Any, real: bool, x: Any, y: Any) -> Any:
        if real:
            return _call(builder, f"llvm.{name}num.v{LANES}f32", x.type, [x, y], fastmath=("nnan",))
        return _call(builder, f"llvm.s{name}.v{LANES}i32", x.type, [x, y])

    return emit


for _operator, _name in {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div"}.items():
    _lanewise(getattr(operator, _operator), _arithmetic(_name), compares=False)
for _operator, _sign in {"le": "<=", "ge": ">=", "lt": "<", "gt": ">"}.items():
    _lanewise(getattr(operator, _operator), _comparison(_sign), compares=True)
_lanewise(operator.and_, _arithmetic("and_"), compares=False)
_lanewise(min, _extreme("min"), compares=False)
_lanewise(max, _extreme("max"), compares=False)


def _call(builder: Any, name: str, result: Any, arguments: list[Any], **flags: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, arguments, **flags)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, k: int = 0) -> Any:
    """The address of element `arguments[k + 1]` of the array `arguments[k]`."""
    data = context.make_array(signature.args[k])(context, builder, arguments[k]).data
    return builder.gep(data, [arguments[k + 1]])


def _load(builder: Any, address: Any, vector: Any) -> Any:
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=4, typ=vector)


def _store(builder: Any, address: Any, vector: Any) -> None:
    builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)


def _all(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(LANES)
    return builder.icmp_signed("==", builder.bitcast(mask, bits), bits(-1))


def _masked(builder: Any, mask: Any, is_quick: bool, whole: Any, partial: Any) -> None:
    """Emits `partial`. Unless that `is_quick` here, a full mask takes a branch to `whole`."""
    if is_quick:
        partial()
        return
    with builder.if_else(_all(builder, mask), likely=True) as (then, otherwise):
        with then:
            whole()
        with otherwise:
            partial()


@intrinsic
def lane_numbers(_typing: Any) -> Any:
    """0, 1, 2, ..."""
    return INTS(), lambda *_: _IR[INTS](list(range(LANES)))


@intrinsic
def to_floats(_typing: Any, vector: Any) -> Any:
    return FLOATS(INTS), lambda _, builder, __, values: builder.sitofp(values[0], _IR[FLOATS])


@intrinsic
def floor(_typing: Any, vector: Any) -> Any:
    """Rounds down to integers."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        whole = _call(builder, f"llvm.floor.v{LANES}f32", _IR[FLOATS], list(arguments))
        return builder.fptosi(whole, _IR[INTS])

    return INTS(FLOATS), generate


def _function(name: str) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _call(builder, f"llvm.{name}.v{LANES}f32", _IR[FLOATS], list(arguments))

    return intrinsic(lambda _typing, vector: (FLOATS(FLOATS), generate))


square_root, log, exp = map(_function, ("sqrt", "log", "exp"))


@intrinsic
def where(_typing: Any, mask: Any, a: Any, b: Any) -> Any:
    return a(MASK, a, a), lambda _, builder, __, values: builder.select(*values)


@intrinsic
def load(_typing: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return _load(builder, _address(context, builder, *call), _IR[FLOATS])

    return FLOATS(array, types.int64), generate


@intrinsic
def store(_typing: Any, array: Any, at: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _store(builder, _address(context, builder, signature, arguments), arguments[2])

    return types.void(array, types.int64, vector), generate


@intrinsic
def load_where(_typing: Any, array: Any, at: Any, mask: Any, otherwise: Any) -> Any:
    """Like `load`, but lanes outside `mask` touch no memory and come from `otherwise`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        name = f"llvm.masked.load.v{LANES}f32.p0"
        result, given = cgutils.alloca_once(builder, _IR[FLOATS]), [_INT(4), *arguments[2:]]
        _masked(
            *(builder, arguments[2], "+avx2" in FEATURES),
            lambda: builder.store(_load(builder, address, _IR[FLOATS]), result),
            lambda: builder.store(_call(builder, name, _IR[FLOATS], [address, *given]), result),
        )
        return builder.load(result)

    return FLOATS(array, types.int64, MASK, FLOATS), generate


@intrinsic
def store_where(_typing: Any, array: Any, at: Any, mask: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        name, (mask, values) = f"llvm.masked.store.v{LANES}f32.p0", arguments[2:]
        bits = builder.bitcast(mask, ir.IntType(LANES))

        def partial() -> None:
            with builder.if_then(builder.icmp_signed("!=", bits, bits.type(0))):
                _call(builder, name, ir.VoidType(), [values, address, _INT(4), mask])

        _masked(
            builder, mask, "+avx512f" in FEATURES, lambda: _store(builder, address, values), partial
        )

    return types.void(array, types.int64, MASK, FLOATS), generate


@intrinsic
def zeros(_typing: Any) -> Any:
    return FLOATS(), lambda *_: _IR[FLOATS](None)


@intrinsic
def filled(_typing: Any, array: Any, at: Any) -> Any:
    """One element in every lane."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        value = builder.load(_address(context, builder, *call), typ=ir.FloatType())
        return _as_vector(context, builder, value, types.float32, FLOATS)

    return FLOATS(array, types.int64), generate


@intrinsic
def lowest(_typing: Any, vector: Any) -> Any:
    name = f"llvm.vector.reduce.smin.v{LANES}i32"
    return types.int32(INTS), lambda _, builder, __, values: _call(builder, name, _INT, [*values])


@intrinsic
def highest(_typing: Any, vector: Any) -> Any:
    name = f"llvm.vector.reduce.smax.v{LANES}i32"
    return types.int32(INTS), lambda _, builder, __, values: _call(builder, name, _INT, [*values])


@intrinsic
def first_lane(_typing: Any, vector: Any) -> Any:
    return vector.element(vector), lambda _, b, __, values: b.extract_element(values[0], _INT(0))


@intrinsic
def everywhere(_typing: Any, mask: Any) -> Any:
    return types.boolean(MASK), lambda _, builder, __, values: _all(builder, values[0])


@intrinsic
def pick(_typing: Any, vector: Any, lanes: Any) -> Any:
    """The given lanes of `vector`, counted modulo `LANES`. LLVM makes one permutation of this."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        wrapped = builder.and_(arguments[1], _IR[INTS]([LANES - 1] * LANES))
        result = _IR[FLOATS](ir.Undefined)
        for lane in map(_INT, range(LANES)):
            value = builder.extract_element(arguments[0], builder.extract_element(wrapped, lane))
            result = builder.insert_element(result, value, lane)
        return result

    return FLOATS(FLOATS, INTS), generate


@intrinsic
def preceding(_typing: Any, earlier: Any, vector: Any) -> Any:
    """For each lane of `vector` the one before it; the first gets the last of `earlier`."""
    lanes = range(LANES - 1, 2 * LANES - 1)
    return FLOATS(FLOATS, FLOATS), lambda _, b, __, pair: _shuffle(b, pair[0], pair[1], lanes)


@intrinsic
def five_loads(_typing: Any, array: Any, at: Any) -> Any:
    """The vectors at `at` to `at + 4`. With AVX-512 each load would cross a cache line, and
    shuffles are faster."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        if "+avx512f" not in FEATURES:
            each = [_load(builder, builder.gep(address, [_INT(k)]), _IR[FLOATS]) for k in range(5)]
            return context.make_tuple(builder, signature.return_type, each)
        first = _load(builder, address, _IR[FLOATS])
        rest = _load(builder, builder.gep(address, [_INT(LANES)]), _FOUR)
        rest = _shuffle(builder, rest, rest, [k % 4 for k in range(LANES)])
        shifted = [_shuffle(builder, first, rest, range(k, k + LANES)) for k in range(5)]
        return context.make_tuple(builder, signature.return_type, shifted)

    return UniTuple(FLOATS, 5)(array, types.int64), generate


@intrinsic
def four_columns(_typing: Any, array: Any, at: Any, stride: Any) -> Any:
    """The columns of a matrix of `LANES` rows, `stride` apart, and four columns.

    Gather instructions would take ten times as long on many processors.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        corner = _address(context, builder, signature, arguments)

        def row(k: int) -> Any:
            return _load(
                builder,
                builder.gep(corner, [builder.mul(arguments[2], arguments[2].type(k))]),
                _FOUR,
            )

        def joined(first: int) -> Any:
            pairs = [
                _shuffle(builder, row(k), row(k + 4), range(8)) for k in range(first, LANES, 8)
            ]
            return _shuffle(builder, pairs[0], pairs[-1], range(LANES))

        def mixed(x: Any, y: Any, pattern: tuple[int, ...]) -> Any:
            lanes = [group + k for group in range(0, LANES, 4) for k in pattern]
            return _shuffle(builder, x, y, lanes)

        a, b, c, d = map(joined, range(4))
        columns = []
        for k in (0, 2):
            pairs = [mixed(x, y, (k, LANES + k, k + 1, LANES + k + 1)) for x, y in ((a, b), (c, d))]
            columns += [
                mixed(pairs[0], pairs[1], (n, n + 1, LANES + n, LANES + n + 1)) for n in (0, 2)
            ]
        return context.make_tuple(builder, signature.return_type, columns)

    return UniTuple(FLOATS, 4)(array, types.int64, types.int64), generate


@intrinsic
def prefetch(_typing: Any, array: Any, at: Any) -> Any:
    """Asks for an element that will be needed soon. It may lie outside the array."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        arguments = [_address(context, builder, *call), _INT(0), _INT(2), _INT(1)]
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), arguments)

    return types.void(array, types.int64), generate


@intrinsic
def keep_loops_rolled(_typing: Any) -> Any:
    """For the calling function. Unrolling short loops slows them, and their compilation."""
    return types.void(), lambda _, builder, *__: builder.function.attributes.add("optsize")
