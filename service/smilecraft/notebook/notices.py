"""Notices as Python warnings."""

import inspect
import warnings
from collections.abc import Iterable

from smilecraft.schema import Notice


class SmilecraftWarning(UserWarning):
    """Something that may make a number wrong. `code` is the notice's stable name."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


def warn(code: str, message: str) -> None:
    """Points at the user's own line, however deep the call."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("smilecraft", "pydantic"):
        frame, level = frame.f_back, level + 1
    warnings.warn(SmilecraftWarning(message, code), stacklevel=level)


def warn_of(notices: Iterable[Notice]) -> None:
    """One warning for each code, so that a year of days does not give hundreds."""
    messages: dict[str, list[str]] = {}
    for notice in notices:
        messages.setdefault(notice.code, []).append(notice.message)
    for code, (first, *rest) in messages.items():
        warn(code, first + (f" There are {len(rest):,} more like it." if rest else ""))
