"""How functions are compiled, and the few machine instructions that they need."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import intrinsic, overload, register_jitable
from numba.np.numpy_support import as_dtype

Function = TypeVar("Function", bound=Callable[..., Any])
#: np.float32 or np.float64 -> a function for that type of float.
Maker = Callable[[Any], Callable[..., Any]]

#: A product and a sum may round once rather than twice; and division by zero raises nothing.
_IN_ORDER = {"fastmath": {"contract"}, "error_model": "numpy"}
#: A loop's sums may also be regrouped, which lets it take several values in one instruction. No
#: code is ever told that NaN and infinity cannot occur: they mark an impossible point.
_REGROUPED = _IN_ORDER | {"fastmath": {"contract", "reassoc"}}
#: These allocate no array, and so need not count the references to any.
_BORROWING = {"_nrt": False}
#: The folders whose formulas and constants are compiled in.
_SOURCES = ("_compiled", "_families", "_optimize")


def _fingerprint() -> str:
    """Numba renews its cache when a kernel's own file changes, but not when what it calls does."""
    package = Path(__file__).parents[1]
    sources = sorted(path for name in _SOURCES for path in (package / name).glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


_FINGERPRINT = _fingerprint()


class CompiledFunction:
    """A function that Python calls. It releases the GIL, and is cached if any folder allows."""

    def __init__(self, function: Callable[..., Any]) -> None:
        function.__qualname__ += f"_{_FINGERPRINT}"
        try:
            self.compiled = numba.njit(function, nogil=True, cache=True, **_IN_ORDER)
        except RuntimeError:  # Neither the package's folder nor the user's cache can be written to.
            self.compiled = numba.njit(function, nogil=True, **_IN_ORDER)

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self.compiled(*arguments)
        except OSError:
            # On a full disk Numba fails to save what it has compiled, but keeps it in memory.
            return self.compiled(*arguments)

    def is_ready(self) -> bool:
        """Whether it has been compiled, by this process or by one that saved it."""
        folder, name = self.compiled.stats.cache_path, self.compiled.py_func.__qualname__
        saved = f"*.{name}-*.py{sys.version_info.major}{sys.version_info.minor}*.nbc"
        return bool(self.compiled.signatures or (folder and any(Path(folder).glob(saved))))


def kernel(function: Function) -> Function:
    """The decorator that makes a `CompiledFunction`, and keeps the function's signature."""
    return cast(Function, CompiledFunction(function))


def loop(function: Function) -> Function:
    """A function that kernels call, with sums to be taken several values at a time."""
    return cast(Function, register_jitable(**_REGROUPED, **_BORROWING)(function))


def routine(function: Function) -> Function:
    """Any other function that kernels call."""
    return cast(Function, register_jitable(**_IN_ORDER, **_BORROWING)(function))


def inlined(function: Function) -> Function:
    """Arithmetic that is copied into each caller, since a loop with a call takes one value."""
    return cast(Function, register_jitable(forceinline=True, **_IN_ORDER)(function))


def for_each_precision(original: Function) -> Callable[[Maker], Function]:
    """Gives `original` a compiled form, which the decorated function makes for a type of float."""

    def register(make: Maker) -> Function:
        def choose(*kinds: Any) -> Callable[..., Any]:
            return make(as_dtype(kinds[0]).type)

        overload(original, jit_options={"forceinline": True, **_IN_ORDER}, strict=False)(choose)
        return original

    return register


def _reinterpreted(source: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return target(source), emit


@intrinsic
def bits_of(context: Any, x: Any) -> Any:
    """The bits of a float, as an unsigned integer of its width."""
    return _reinterpreted(x, {types.float32: types.uint32, types.float64: types.uint64}[x])


@intrinsic
def from_bits(context: Any, bits: Any) -> Any:
    """The inverse of `bits_of`."""
    return _reinterpreted(bits, {types.uint32: types.float32, types.uint64: types.float64}[bits])


@intrinsic
def polynomial(context: Any, x: Any, coefficients: Any) -> Any:
    """c0 + c1 x + c2 x^2 + ..., from a tuple, in the precision of x, by Estrin's scheme.

    That is (c0 + c1 x) + (c2 + c3 x) x^2 + ..., again and again. Unlike Horner's steps, those of a
    round do not wait for each other.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        power, packed = arguments
        terms = [
            context.cast(builder, builder.extract_value(packed, k), kind, x)
            for k, kind in enumerate(coefficients)
        ]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            sums = [builder.fadd(low, builder.fmul(high, power)) for low, high in pairs]
            terms, power = sums + terms[2 * len(sums) :], builder.fmul(power, power)
        return terms[0]

    return x(x, coefficients), emit
