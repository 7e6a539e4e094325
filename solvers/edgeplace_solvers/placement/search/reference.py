"""Lets compiled functions share a named tuple of arrays through one pointer.

numba passes a tuple as all of its words, which for the search's state is about 170 a call. Passing
its address instead makes the kernel quicker both to compile and to run.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, reference: Reference, field: str) -> Any:
        return reference.target[reference.target.fields.index(field)]


def _load_field(context: Any, builder: Any, reference: Reference, address: Any, field: str) -> Any:
    whole = builder.bitcast(address, context.get_value_type(reference.target).as_pointer())
    return builder.load(cgutils.gep_inbounds(builder, whole, 0, reference.target.fields.index(field)))


def _take_address(_: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return Reference(target)(target), generate


register_model(Reference)(models.OpaqueModel)
infer_getattr(_Fields)
lower_getattr_generic(Reference)(_load_field)

by_reference = intrinsic(_take_address)
"""A stand-in with the tuple's fields, valid until the calling function returns. It counts no references."""
