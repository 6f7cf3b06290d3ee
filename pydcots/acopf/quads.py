"""Four numbers in one vector register, for the rows of a 4 × 4 block. Numba does not vectorise so short a loop."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

_VECTOR = ir.VectorType(ir.DoubleType(), 4)


class _Quad(types.Type):
    def __init__(self) -> None:
        super().__init__("pydcots.Quad")


@register_model(_Quad)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, quad: _Quad) -> None:
        super().__init__(manager, quad, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _product(builder: Any, number: Any, quad: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    everywhere = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 4)(None))
    return builder.fmul(everywhere, quad, flags=["contract"])


def _load(_: Any, array: Any, at: Any) -> Any:
    """array[at : at + 4]"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _Quad()(array, types.intp), emit


def _store(_: Any, array: Any, at: Any, quad: Any) -> Any:
    """array[at : at + 4] = quad"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, quad), emit


def _zero(_: Any) -> Any:
    return _Quad()(), lambda *_: _VECTOR(None)


def _times(_: Any, number: Any, quad: Any) -> Any:
    """number · quad"""
    return quad(types.float64, quad), lambda _, builder, __, arguments: _product(builder, *arguments)


def _minus(_: Any, quad: Any, number: Any, other: Any) -> Any:
    """quad − number · other"""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.fsub(arguments[0], _product(builder, *arguments[1:]), flags=["contract"])

    return quad(quad, types.float64, quad), emit


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
zero: Any = intrinsic(_zero)
times: Any = intrinsic(_times)
minus: Any = intrinsic(_minus)
