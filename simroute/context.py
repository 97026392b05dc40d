"""Values that hold inside a ``with`` block, without being passed through every call."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Value = TypeVar("Value")


@contextmanager
def set_within(variable: ContextVar[Any], value: Value) -> Iterator[Value]:
    """Give a context variable this value until the block ends, and yield the value."""
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)
