"""How every numba kernel is compiled.

The first `analyze` waits for its kernels to compile. Each array that a kernel makes or returns, each NumPy function
that it calls and each kernel within it adds to that wait. So those kernels only fill the arrays that they are given.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# No kernel is passed as a value, so none needs the C wrapper for that.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile with exact IEEE arithmetic."""
    return cast(F, numba.njit(**_OPTIONS)(function))


def vector_kernel(function: F) -> F:
    """Compile with sums free to be reordered, so that they vectorise. The inputs must be finite."""
    flags = {"reassoc", "contract", "nnan", "ninf", "nsz"}
    return cast(F, numba.njit(fastmath=flags, **_OPTIONS)(function))


def is_cached(compiled: Any) -> bool:
    """Whether numba has stored this kernel since its file last changed. If numba is switched off, it need not."""
    if not hasattr(compiled, "py_func"):
        return True
    source = Path(compiled.py_func.__code__.co_filename)
    indexes = Path(compiled.stats.cache_path).glob(f"{source.stem}.{compiled.__name__}-*.nbi")
    return any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes)
