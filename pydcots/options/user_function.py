"""A function of the user's own, which pydcots calls, names in its errors, and sends to other processes."""

import hashlib
import inspect
import pickle
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from pydcots.runtime.errors import InputError


class UserFunction:
    def __init__(self, role: str, function: Callable[..., Any]) -> None:
        """`role` is what messages call it, such as "loss"."""
        if not callable(function):
            raise InputError(f"The {role} must be a function, not {function!r}.")
        inner = _unwrapped(function)
        self.role, self.name = role, str(getattr(inner, "__name__", type(inner).__name__))
        self._function: Callable[..., Any] | bytes = function

    def __str__(self) -> str:
        return self.name

    def __call__(self, *arguments: Any) -> Any:
        with self.blamed():
            if isinstance(self._function, bytes):
                self._function = pickle.loads(self._function)
            assert callable(self._function)
            return self._function(*arguments)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Whatever the block raises is the function's fault."""
        try:
            yield
        except (Exception, SystemExit) as error:
            raise self.error(f"raised {type(error).__name__}: {error}") from error

    def error(self, complaint: str) -> InputError:
        return InputError(f"The {self.role} {self.name!r} {complaint}")

    @cached_property
    def checksum(self) -> str:
        """Of its code and of the plain values bound to it, so that a study runs it again after an edit."""
        function = self._function
        assert callable(function)
        inner = _unwrapped(function)
        bound = [*(getattr(inner, "__defaults__", None) or ()), getattr(inner, "__kwdefaults__", None)]
        while isinstance(function, partial):
            bound, function = [*bound, function.args, function.keywords], function.func
        if inspect.isfunction(inner):
            with suppress(ValueError):  # a variable around it is not set yet
                outer = inspect.getclosurevars(inner)
                bound += [outer.nonlocals, outer.globals]
        else:
            bound.append(getattr(inner, "__dict__", None))
        return hashlib.sha256(ascii([_code_of(inner), _plain(bound)]).encode()).hexdigest()

    def __getstate__(self) -> dict[str, Any]:
        """The function stays as bytes until it is called, so that a failure to load it is blamed on it too."""
        function = self._function
        return vars(self) | {"_function": function if isinstance(function, bytes) else self._pickled(function)}

    def _pickled(self, function: Callable[..., Any]) -> bytes:
        import cloudpickle

        # Another process may not find the user's own module, so its code travels along. A library's need not.
        module = sys.modules.get(getattr(_unwrapped(function), "__module__", None) or "")
        file = getattr(module, "__file__", None)
        libraries = map(sysconfig.get_path, ("stdlib", "purelib", "platlib"))
        is_own = module and file and not any(Path(file).is_relative_to(folder) for folder in libraries)
        by_value = is_own and module and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
        if by_value:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(function)
        except Exception as error:
            raise self.error(f"cannot be sent to a run's process: {error}") from error
        finally:
            if by_value:
                cloudpickle.unregister_pickle_by_value(module)


def _unwrapped(function: Callable[..., Any]) -> Any:
    while isinstance(function, partial):
        function = function.func
    return inspect.unwrap(function)


def _code_of(function: Any) -> Any:
    """Its source or, where that is not to be had, its bytecode."""
    try:
        return inspect.getsource(function if inspect.isroutine(function) else type(function))
    except (OSError, TypeError):
        code = getattr(function, "__code__", None)
        return code and (code.co_code, code.co_names, _plain(code.co_consts))


def _plain(value: Any, depth: int = 4) -> Any:
    """Numbers, text, arrays and the user's other functions, at any depth that matters. Other objects count as None."""
    if isinstance(value, str | bytes | int | float):
        return value
    if inspect.isfunction(value):
        return _code_of(value)
    if depth and isinstance(value, dict):
        return sorted(((str(key), _plain(each, depth - 1)) for key, each in value.items()), key=lambda item: item[0])
    if depth and isinstance(value, list | tuple):
        return [_plain(each, depth - 1) for each in value]
    return _plain(value.tolist()) if depth and hasattr(value, "tolist") and not isinstance(value, type) else None
