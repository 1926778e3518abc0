"""What the compiled kernels share: Numba's options, threads, and maths that vectorises."""

import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
import numpy as np
import torch
from numba.extending import intrinsic

Item = TypeVar("Item")
Result = TypeVar("Result")

# Everything in fastmath but the assumption that no value is infinite.
_FAST = {"contract", "reassoc", "arcp", "nsz"}
compiled: Any = numba.njit(cache=True, nogil=True, fastmath=_FAST, error_model="numpy")
inlined: Any = numba.njit(nogil=True, fastmath=_FAST, error_model="numpy", forceinline=True)
# `bare` is for loops that allocate nothing: without reference counting they compile and run faster.
# Their arithmetic is not reordered, which `lanes.exp_minus` relies on.
_BARE: Any = {
    "no_cfunc_wrapper": True,
    "fastmath": {"contract", "arcp"},
    "error_model": "numpy",
    "_nrt": False,
}
bare: Any = numba.njit(cache=True, nogil=True, **_BARE)
bare_inlined: Any = numba.njit(forceinline=True, **_BARE | {"no_cpython_wrapper": True})

_POOLS: dict[int, ThreadPoolExecutor] = {}  # by process
_LN2 = math.log(2)
_TWO_52 = 2.0**52
_EXP_SERIES = np.array([1 / math.factorial(k) for k in range(11, -1, -1)])
_ATANH_SERIES = 2 / np.arange(13.0, 0, -2)
_BITS_OF_SQRT_HALF = 0x3FE6A09E667F3BCD


def threaded(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map over as many threads as torch uses. Unlike Numba's pool, this survives a fork."""
    numbered = list(enumerate(items))
    waiting, results = iter(numbered), {}  # a list's iterator can be shared between threads

    def drain() -> None:
        for index, item in waiting:
            results[index] = work(item)

    extra = min(torch.get_num_threads(), len(numbered)) - 1
    helpers = [_pool().submit(drain) for _ in range(extra)]
    try:
        drain()
    finally:
        numbered.clear()  # after an error or Ctrl-C, the helpers stop too
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[index] for index in range(len(results))]


@contextmanager
def without_subnormals() -> Iterator[None]:
    """Flush subnormal floats to 0 in this thread: some processors are 100 times slower on them."""
    flushed_already = sys.float_info.min / 2 == 0
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(flushed_already)


def stop_threads() -> None:
    """Shut the thread pool down before Python exits; `threaded` starts a new one if need be.

    Native code that asks for the interpreter's lock while it exits aborts the process.
    """
    if pool := _POOLS.pop(os.getpid(), None):
        pool.shutdown()


def _pool() -> ThreadPoolExecutor:
    """This process's thread pool. Reused, as starting threads costs more than a small task."""
    if os.getpid() not in _POOLS:
        _POOLS[os.getpid()] = ThreadPoolExecutor(os.cpu_count(), "convhawkes")
    return _POOLS[os.getpid()]


def _reinterpretation(source: Any, target: Any) -> Any:
    def typed(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typed)


_bits = _reinterpretation(numba.float64, numba.int64)
_from_bits = _reinterpretation(numba.int64, numba.float64)


# A call to libm's exp or log keeps LLVM from vectorising the loop around it; these do not.
@inlined
def exp(x: float) -> float:
    """exp(x) to 1e-13, for x below 700. Floored at exp(-230), clear of subnormal products."""
    x = x if x > -230.0 else -230.0
    power = np.floor(x / _LN2 + 0.5)
    rest = x - power * _LN2
    series = 0.0
    for term in range(len(_EXP_SERIES)):
        series = series * rest + _EXP_SERIES[term]
    return series * _from_bits(_bits(power + (_TWO_52 + 1023)) << 52)


@inlined
def log(x: float) -> float:
    """log(x) to 1e-12, for positive normal x."""
    power = (_bits(x) - _BITS_OF_SQRT_HALF) >> 52
    mantissa = _from_bits(_bits(x) - (power << 52))
    z = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for term in range(len(_ATANH_SERIES)):
        series = series * (z * z) + _ATANH_SERIES[term]
    return series * z + power * _LN2
