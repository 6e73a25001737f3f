"""Giving warnings: at the user's line, once for each search, and never by changing the filters.

This is the only module that reads the call stack. What it finds there decides which warnings are
shown, and nothing else: no result and no fitted attribute may depend on the caller.
"""

import inspect
import os
import textwrap
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from weakref import WeakKeyDictionary

import joblib
import numpy as np

_PACKAGE = os.path.dirname(__file__) + os.sep
_FOLD_NOTE = " (From a cross-validation fold{}. Warnings like it from other folds are not shown.)"
#: The characters that are kept of a candidate's arguments, which may hold whole estimators.
_LONGEST_CANDIDATE = 120

_muted = ContextVar("muted", default=False)
#: For each cross-validation under way, the warnings that its folds have given.
_given: WeakKeyDictionary[object, set[tuple[object, ...]]] = WeakKeyDictionary()


@contextmanager
def muted() -> Iterator[None]:
    """Drop the package's warnings in this thread, for fits that the user did not ask for.

    `warnings.catch_warnings` would change the filters of the whole process, and in threads it
    can leave them changed.
    """
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def warn(
    message: str | Callable[[], str],
    category: type[Warning] = UserWarning,
    brief: Callable[[], str] | None = None,
) -> None:
    """Warn at the line that called into the package.

    In the folds of a cross-validation, each call site warns once for each category. A search's
    final refit is no fold, and always warns. A message that is costly to write is given as a
    function, with a `brief` form for the folds, and neither is called unless it will be shown.
    """
    if _muted.get():
        return
    _, *frames = _outward(inspect.currentframe())
    caller = frames[0]
    # The package may have called itself back through another, as `fit_gev` does through xarray.
    ours = [k for k, frame in enumerate(frames) if frame.f_code.co_filename.startswith(_PACKAGE)]
    level = 3 + max(ours, default=-1)
    run = _cross_validation(frames)
    if run is None:
        warnings.warn(
            message if isinstance(message, str) else message(), category, stacklevel=level
        )
        return
    owner, task = run
    given = _given.setdefault(owner, set())
    key = task, caller.f_code.co_filename, caller.f_lineno, category
    if key not in given:
        # Where warnings are errors this raises, and so every fold fails alike.
        text = message if isinstance(message, str) else (brief or message)()
        warnings.warn(text + _fold_note(frames), category, stacklevel=level)
        given.add(key)


class Once:
    """Gives each warning once, though every chunk of a lazy array finds cause for it.

    The threads of a process share the memory of what was said. Each worker of a cluster has a copy.
    """

    def __init__(self) -> None:
        self._said: dict[str, object] = {}

    def warn(self, message: str) -> None:
        # `setdefault` is atomic, so of several threads just one finds its own mark there.
        if self._said.setdefault(message, mark := object()) is mark:
            try:
                warn(message)
            except Warning:  # Where warnings are errors, every attempt must fail alike.
                del self._said[message]
                raise


def _outward(frame: FrameType | None) -> Iterator[FrameType]:
    while frame is not None:
        yield frame
        frame = frame.f_back


def _is_fold(frame: FrameType) -> bool:
    """scikit-learn tells an estimator nothing of its caller, so this reads the stack."""
    module = frame.f_globals.get("__name__", "")
    fits_a_fold = frame.f_code.co_name in ("_fit_and_score", "_fit_and_predict")
    return fits_a_fold and module.startswith("sklearn.")


def _fold_note(frames: list[FrameType]) -> str:
    """In a search it names the candidate, which need not be the one that is chosen."""
    arguments = next(filter(_is_fold, frames)).f_locals.get("parameters") or {}
    candidate = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
    short = textwrap.shorten(candidate, _LONGEST_CANDIDATE, placeholder=" ...")
    return _FOLD_NOTE.format(f", with {short}" if short else "")


def _cross_validation(frames: list[FrameType]) -> tuple[object, str | None] | None:
    """What identifies the cross-validation that called us; None outside a fold.

    That is the `Parallel` that deals out the folds. A worker cannot see it, and outlives it, so
    there it is the worker's thread together with a digest of the task.
    """
    folds = [depth for depth, frame in enumerate(frames) if _is_fold(frame)]
    if not folds:
        return None
    for frame in frames[folds[-1] :]:
        in_joblib = frame.f_globals.get("__name__") == joblib.Parallel.__module__
        if in_joblib and isinstance(dealer := frame.f_locals.get("self"), joblib.Parallel):
            return dealer, None
    fold = frames[folds[-1]].f_locals
    # The candidates of a search differ in their parameters, and are one task.
    model = None if fold.get("parameters") else repr(fold.get("estimator"))
    return threading.current_thread(), joblib.hash((model, np.asarray(fold.get("y"))))
