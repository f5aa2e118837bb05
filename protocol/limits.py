"""Size limits, checked before anything of that size is allocated."""

from pathlib import Path

from protocol.errors import InputError, reason

MAX_STATES = 500
MAX_INPUTS = 500
MAX_FOLLOWERS = 64
MAX_HORIZON = 1_000_000
# horizon x (states + inputs)^2: about the size of one of a design's dozen working arrays.
MAX_PLAN_SIZE = 50_000_000
MAX_SCENARIO_BYTES = 256 * 2**20
MAX_TEXT_SCENARIO_BYTES = 64 * 2**20
MAX_LOG_BYTES = 2**30
MAX_PLAN_BYTES = 4 * 2**30


def check_size(*, states: int, inputs: int, outputs: int, horizon: int) -> None:
    for count, limit, what in (
        (states, MAX_STATES, "states in A"),
        (inputs, MAX_INPUTS, "inputs in B1, B2, ..."),
        (outputs, MAX_STATES, "rows in C"),
    ):
        if count > limit:
            raise InputError(f"there are {count:,} {what}, over the limit of {limit}; reduce the model")
    longest = min(MAX_HORIZON, MAX_PLAN_SIZE // (max(states, outputs) + inputs) ** 2)
    if horizon > longest:
        raise InputError(
            f"horizon {horizon:,} is over the limit of {longest:,} steps for {states} states and "
            f"{inputs} inputs; shorten it, or take longer steps"
        )


def check_file(path: Path, limit: int, what: str) -> None:
    """Refuse a file that is missing, unreadable or too large."""
    try:
        size = path.stat().st_size
        if path.is_dir():
            raise InputError(f"{path} is a folder; give the path of the {what} itself")
        if not path.is_file():
            raise InputError(f"{path} is not a regular file; save the {what} to a file first")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {reason(error)}; check the path") from None
    if size > limit:
        raise InputError(
            f"{path} has {size / 2**20:,.0f} MiB, over the limit of {limit // 2**20:,} MiB for a {what}; "
            "save only what is needed"
        )
