"""How `compare` and `stress` end: by printing and saving what is finished, even after an interrupt."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from launch.interrupts import when_interrupted
from launch.reports.documents import prepare_report
from launch.studies.results import Comparison, StressTest
from launch.terminal import progress_bar, show, show_json
from protocol.progress import Progress

Result = TypeVar("Result", Comparison, StressTest)


@contextlib.contextmanager
def showing(
    so_far: Callable[[], Result | None],
    write: Callable[[Result, Path, bool], Path],
    out: Path | None,
    as_json: bool,
) -> Iterator[Progress]:
    """The work goes inside. `so_far` gives None until there is a row to show."""

    def save(pictures: bool) -> Path | None:
        result = so_far()
        return write(result, out, pictures) if out and result else None

    def tell(report: Path | None) -> None:
        if (result := so_far()) is None:
            return
        if as_json:
            show_json({**result.as_dict(), "verdict": result.verdict, "report": report and str(report)})
        else:
            show(*result.summary().lines(), *(["", f"Saved the report as {report}."] if report else []))

    if out:
        prepare_report(out)
    with when_interrupted(lambda: tell(save(pictures=False))), progress_bar() as progress:
        yield progress
        progress("drawing", 0, 1)
        report = save(pictures=True)
    tell(report)
