"""Explicit vectors for the CPU twins, where one lane plays the part of one CUDA thread.

LLVM will not vectorise a loop whose addresses depend on data. With these types it has no
choice, and it splits each vector to fit the processor at hand. Arithmetic,
comparisons, `&`, `min` and `max` work lane by lane, and a scalar operand fills every lane.
Arrays are C-contiguous float32, indices are flat, and nothing checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
Lanes = Any
"""The annotation for a vector, which exists only inside compiled code."""


class Vector(types.Type):
    def __init__(self, element: types.Type) -> None:
        self.element = element
        super().__init__(f"{element}x{LANES}")


FLOATS, INTS, MASK = Vector(types.float32), Vector(types.int32), Vector(types.boolean)
_INT = ir.IntType(32)
_IR = {
    FLOATS: ir.VectorType(ir.FloatType(), LANES),
    INTS: ir.VectorType(_INT, LANES),
    MASK: ir.VectorType(ir.IntType(1), LANES),
}


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, _IR[vector])


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT, len(lanes))(lanes))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    scalar = context.cast(builder, value, given, wanted.element)
    one = builder.insert_element(_IR[wanted](ir.Undefined), scalar, _INT(0))
    return _shuffle(builder, one, [0] * LANES)


def _lanewise(function: Any, emit: Callable[[Any, bool, Any, Any], Any], compares: bool) -> None:
    @intrinsic
    def apply(_typing: Any, a: Any, b: Any) -> Any:
        vector = a if isinstance(a, Vector) else b

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            x, y = (_as_vector(context, builder, *pair, vector) for pair in pairs)
            return emit(builder, vector == FLOATS, x, y)

        return (MASK if compares else vector)(a, b), generate

    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba wants it to match the lambda
        vectors = {kind for kind in (a, b) if isinstance(kind, Vector)}
        return (lambda a, b: apply(a, b)) if len(vectors) == 1 else None

    overload(function)(choose)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, real, x, y: getattr(builder, "f" + name if real else name)(x, y)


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


for _function, _name in {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div"}.items():
    _lanewise(getattr(operator, _function), _arithmetic(_name), compares=False)
for _function, _sign in {"le": "<=", "ge": ">=", "lt": "<", "gt": ">"}.items():
    _lanewise(getattr(operator, _function), _comparison(_sign), compares=True)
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
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, _IR[FLOATS].as_pointer()), align=4)

    return types.void(array, types.int64, FLOATS), generate


@intrinsic
def load_where(_typing: Any, array: Any, at: Any, mask: Any, otherwise: Any) -> Any:
    """Like `load`, but lanes outside `mask` touch no memory and come from `otherwise`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        name = f"llvm.masked.load.v{LANES}f32.p0"
        return _call(builder, name, _IR[FLOATS], [address, _INT(4), *arguments[2:]])

    return FLOATS(array, types.int64, MASK, FLOATS), generate


@intrinsic
def store_where(_typing: Any, array: Any, at: Any, mask: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        name = f"llvm.masked.store.v{LANES}f32.p0"
        _call(builder, name, ir.VoidType(), [arguments[3], address, _INT(4), arguments[2]])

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
def dot8(_typing: Any, a: Any, at_a: Any, b: Any, at_b: Any) -> Any:
    """The dot product of eight consecutive elements of each array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = (_address(context, builder, signature, arguments, k) for k in (0, 2))
        x, y = (_load(builder, place, ir.VectorType(ir.FloatType(), 8)) for place in places)
        total = builder.fmul(x, y)
        for half in (4, 2, 1):
            low, high = (_shuffle(builder, total, [*range(k, k + half)]) for k in (0, half))
            total = builder.fadd(low, high)
        return builder.extract_element(total, _INT(0))

    return types.float32(a, types.int64, b, types.int64), generate
