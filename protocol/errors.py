"""The two kinds of failure, and the one kind of warning."""

import importlib
import warnings
from types import ModuleType


class InputError(ValueError):
    """What the user gave cannot work. Commands exit with status 2."""

    exit_status = 2


class CostOverflowError(InputError):
    """The state diverges under a method, or the numbers are too large for doubles."""


class RunError(RuntimeError):
    """Work that was set up correctly failed. Commands exit with status 1."""

    exit_status = 1


class InputWarning(UserWarning):
    """What the user gave works, but may not be what they meant."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def reason(error: BaseException) -> str:
    """A library's or the system's complaint, fit for the middle of our sentence."""
    text = " ".join(str(getattr(error, "strerror", None) or error).split())
    return text.rstrip(".") or type(error).__name__


def brief(value: object) -> str:
    """A user's value, quoted and short enough for a one-line message."""
    text = repr(value)
    return text if len(text) <= 48 else text[:45] + "..."


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the '{extra}' extra; install it with: pip install 'icoco-lqg[{extra}]'"
        ) from None
