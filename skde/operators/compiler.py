"""Compiling with numba, through a cache on disk whose faults never end a run."""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from typing import Any

import numba
from numba.core import caching, serialize


def compile_lazily(function: Callable[..., Any], options: dict[str, Any], version: str) -> Any:
    """Return numba's dispatcher for `function`. Cached code of another `version` is not used."""
    dispatcher = numba.njit(**options)(function)
    # This is what cache=True does, with a cache of our own. It fails if no folder is writable.
    with contextlib.suppress(Exception):
        dispatcher._cache = _Cache(function, f"{version} {sorted(options.items())}")
    return dispatcher


class _CheckedEntries(caching.CompileResultCacheImpl):
    """Stores a checksum with each entry, because damaged machine code would crash the process."""

    def reduce(self, cres: Any) -> Any:
        content = serialize.dumps(super().reduce(cres))
        return hashlib.sha256(content).digest(), content

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        checksum, content = payload
        if hashlib.sha256(content).digest() != checksum:
            raise ValueError("The cached kernel is damaged.")
        return super().rebuild(target_context, pickle.loads(content))


class _Cache(caching.FunctionCache):
    """Treats an entry that cannot be read as missing, and does without one that cannot be saved."""

    _impl_class = _CheckedEntries

    def __init__(self, function: Callable[..., Any], version: str) -> None:
        super().__init__(function)
        self._version = version

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # numba's own key misses a change to a kernel that is called from another file.
        return *super()._index_key(sig, codegen), self._version

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with contextlib.suppress(Exception):
                self.flush()  # so that the next save replaces what is damaged
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)
