"""Gradients of the operators that run on kernels, which have none of their own.

An operator either back-propagates through a plain torch form of its kernel, or refuses to.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

P = ParamSpec("P")


def _wants_gradient(*values: Any) -> bool:
    return torch.is_grad_enabled() and any(
        getattr(value, "requires_grad", False) for value in values
    )


class _Recomputed(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, kernel: Any, plain: Any, *tensors: Tensor) -> Any:
        context.plain = plain
        context.save_for_backward(*tensors)
        return kernel(*tensors)

    @staticmethod
    @once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        pairs = zip(context.saved_tensors, context.needs_input_grad[2:], strict=True)
        tensors = [tensor.detach().requires_grad_(wanted) for tensor, wanted in pairs]
        with torch.enable_grad():
            result = context.plain(*tensors)
        if result.requires_grad:
            result.backward(gradient)
        return None, None, *(tensor.grad for tensor in tensors)


def with_gradients(
    kernel: Callable[..., Tensor], plain: Callable[..., Tensor], *tensors: Tensor
) -> Tensor:
    """Returns `kernel(*tensors)`, with the gradients of `plain`, which runs only if need be."""
    if not _wants_gradient(*tensors):
        return kernel(*tensors)
    result: Tensor = _Recomputed.apply(kernel, plain, *tensors)
    return result


def without_gradients(operator: Callable[P, Tensor]) -> Callable[P, Tensor]:
    """Makes back-propagation through `operator` an error, where it would be silently wrong."""

    def refuse(*_: Tensor) -> Tensor:
        raise NotImplementedError(
            f"{operator.__qualname__} has no gradient. Detach its inputs, or its result."
        )

    @functools.wraps(operator)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> Tensor:
        tensors = [value for value in (*args, *kwargs.values()) if isinstance(value, Tensor)]
        return with_gradients(lambda *_: operator(*args, **kwargs), refuse, *tensors)

    return guarded
