"""Text for any object that is the same in every process: no addresses, no set order, no pickle.

Journals hold this text, so a change to it makes older journals look like another problem's.
"""

import dataclasses
import dis
import enum
import functools
import hashlib
import inspect
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_MAX_DEPTH = 20
_MAX_SPELLED_OUT = 16  # larger arrays are named by their digest
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_SCALARS = (type(None), bool, int, float, complex, str, bytes)

# The metadata of a dataclass field that is newer than journals which hold the class's text.
OMITTED_IF_NONE = {"skde": "omitted if None"}

_Text = Callable[[Any], str]


def digest(*parts: Any) -> str:
    """Return 16 hexadecimal digits that depend on all `parts`, each a string or a buffer."""
    state = hashlib.sha256()
    for part in parts:
        state.update(part.encode(errors="backslashreplace") if isinstance(part, str) else part)
        state.update(b"\0")
    return state.hexdigest()[:16]


def stable_text(value: Any, ignore: Collection[str] = ()) -> str:
    """Describe `value` by its content, leaving out estimators' parameters named in `ignore`."""
    path: list[int] = []

    def text(item: Any) -> str:
        if type(item) in _SCALARS:
            return repr(item)
        if id(item) in path or len(path) > _MAX_DEPTH:
            return "..."
        path.append(id(item))
        try:
            return (
                _named(item, text)
                or _data(item, text)
                or _container(item, text)
                or _instance(item, text, ignore)
            )
        finally:
            path.pop()

    return text(value)


def call_text(name: str, args: Iterable[Any], kwargs: Mapping[str, Any], text: _Text) -> str:
    """Write a call, with its keywords sorted."""
    keywords = (f"{key}={text(kwargs[key])}" for key in sorted(kwargs))
    return f"{name}({', '.join([*map(text, args), *keywords])})"


def _named(item: Any, text: _Text) -> str | None:
    # Modules are left out of names, because libraries move things between private modules.
    if isinstance(item, enum.Enum):
        return f"{type(item).__name__}.{item.name}"
    if isinstance(item, type | ModuleType | np.ufunc) or inspect.isbuiltin(item):
        return str(item.__name__)
    if isinstance(item, functools.partial):
        return call_text("partial", (item.func, *item.args), item.keywords, text)
    if isinstance(item, MethodType):
        return f"{text(item.__self__)}.{item.__name__}"
    if inspect.isroutine(item) and hasattr(item, "__wrapped__"):
        return text(item.__wrapped__)
    if isinstance(item, FunctionType):
        return _function(item, text)
    if isinstance(item, CodeType):
        return digest(item.co_code, text(item.co_consts), text(item.co_names))
    return None


def _function(function: FunctionType, text: _Text) -> str:
    """Name a function, with the constants that tell one product of a factory from another."""
    code = function.__code__
    name = function.__name__
    if name == "<lambda>":
        name = f"<lambda {digest(text(code), text(function.__defaults__))[:8]}>"
    rebound = {op.argval for op in dis.get_instructions(code) if op.opname == "STORE_DEREF"}
    captured = {}
    for variable, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            content = cell.cell_contents
        except ValueError:  # not assigned yet
            continue
        if variable not in rebound and isinstance(content, (*_SCALARS, tuple, FunctionType)):
            captured[variable] = content
    return call_text(name, (), captured, text) if captured else name


def _data(item: Any, text: _Text) -> str | None:
    if isinstance(item, np.generic):
        return repr(item.item()) if item.dtype.kind in "biuUS" else str(item)
    if isinstance(item, np.ndarray):
        return _array(item, text)
    if hasattr(item, "tocsr"):
        matrix = item.tocsr(copy=True)
        matrix.sum_duplicates()
        parts = matrix.data, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
        return f"sparse({matrix.shape}, {digest(*map(text, parts))})"
    if hasattr(item, "columns") and hasattr(item, "__array__"):
        names = list(getattr(item, "column_names", item.columns))
        by_position = hasattr(item, "iloc")  # pandas allows two columns of one name
        columns = (item.iloc[:, j] if by_position else item[name] for j, name in enumerate(names))
        return f"frame({len(item)} rows, {digest(text(names), *map(text, columns))})"
    if hasattr(item, "__array__"):
        return _array(np.asarray(item), text)
    if isinstance(item, np.random.RandomState):
        return f"RandomState({digest(text(item.get_state()))})"
    if isinstance(item, np.random.Generator):
        return f"Generator({digest(text(item.bit_generator.state))})"
    return None


def _array(array: np.ndarray, text: _Text) -> str:
    if array.size <= _MAX_SPELLED_OUT:
        return f"array({text(array.tolist())})"
    if array.dtype.kind in "biufcmM":
        # Block by block, so that a large array in Fortran order is never copied whole.
        rows = max(1, 2**22 * len(array) // array.size)
        blocks = (array[i : i + rows] for i in range(0, len(array), rows))
        content = digest(*(digest(block.tobytes()) for block in blocks), array.dtype.str)
    else:
        content = digest(text(array.ravel().tolist()))
    return f"array({array.shape}, {content})"


def _container(item: Any, text: _Text) -> str | None:
    if isinstance(item, Mapping):
        return "{" + ", ".join(sorted(f"{text(k)}: {text(v)}" for k, v in item.items())) + "}"
    if isinstance(item, set | frozenset):
        return "{" + ", ".join(sorted(map(text, item))) + "}" if item else "set()"
    if isinstance(item, list):
        return "[" + ", ".join(map(text, item)) + "]"
    if isinstance(item, tuple):
        return "(" + ", ".join(map(text, item)) + ("," if len(item) == 1 else "") + ")"
    return None


def _instance(item: Any, text: _Text, ignore: Collection[str]) -> str:
    name = type(item).__name__
    if hasattr(item, "get_params"):
        # Defaults are left out, so that a release which adds a parameter changes nothing.
        signature = inspect.signature(type(item).__init__).parameters
        changed = {
            key: value
            for key, value in item.get_params(deep=False).items()
            if key not in ignore
            and not (key in signature and _is_default(value, signature[key].default, text))
        }
        return call_text(name, (), changed, text)
    if dataclasses.is_dataclass(item):
        fields = {
            field.name: getattr(item, field.name, None)
            for field in dataclasses.fields(item)
            if field.metadata != OMITTED_IF_NONE or getattr(item, field.name) is not None
        }
        return call_text(name, (), fields, text)
    if type(item).__repr__ is not object.__repr__:
        return _ADDRESS.sub("", repr(item))
    slots = {key: getattr(item, key, None) for key in getattr(item, "__slots__", ())}
    state = slots | getattr(item, "__dict__", {})
    return call_text(name, (), {k: v for k, v in state.items() if not k.endswith("_")}, text)


def _is_default(value: Any, default: Any, text: _Text) -> bool:
    return value is default or (type(value) is type(default) and text(value) == text(default))
