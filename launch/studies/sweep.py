"""Runs a grid's cells, keeping each as it finishes so that a rerun resumes."""

import hashlib
import json
import threading
import warnings
from concurrent.futures import as_completed
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from launch.studies.comparison import compare, method_rows
from launch.studies.grid import Cell
from launch.studies.workers import cluster_workers, local_workers
from launch.terminal import to_json
from protocol.errors import InputError, InputWarning, RunError, reason
from protocol.files import make_folder, write_text
from protocol.progress import Progress

Result = dict[str, Any]
# The BLAS thread limit belongs to the whole process, so a worker's threads take turns.
_ONE_AT_A_TIME = threading.Lock()


def default_folder(cells: list[Cell]) -> Path:
    """The same sweep always gets the same folder."""
    digest = hashlib.sha256("".join(cell.key for cell in cells).encode()).hexdigest()[:8]
    return Path("sweeps") / f"{cells[0].scenario.name}-{digest}"


def run_sweep(
    cells: list[Cell], folder: Path, jobs: int | None, scheduler: str | None, progress: Progress
) -> tuple[list[Result], int]:
    """Each cell's result, and how many of them an earlier run had left in `folder`."""
    make_folder(folder / "cells")
    paths = [folder / "cells" / f"{cell.key}.json" for cell in cells]
    results = {index: saved for index, path in enumerate(paths) if (saved := _read_cell(path))}
    reused, pending = len(results), [index for index in range(len(cells)) if index not in results]
    if pending:
        with cluster_workers(scheduler) if scheduler else local_workers(jobs, len(pending)) as workers:
            futures = {workers.submit(run_cell, cells[index]): index for index in pending}
            progress("cells", reused, len(cells))
            for future in as_completed(futures):
                try:
                    text = future.result()
                except Exception as error:
                    raise RunError(
                        f"a worker failed with {type(error).__name__}: {reason(error)}; check its memory and "
                        "that it has icoco-lqg, then rerun to resume"
                    ) from None
                write_text(paths[futures[future]], text)
                results[futures[future]] = json.loads(text)
                progress("cells", len(results), len(cells))
    return [results[index] for index in range(len(cells))], reused


def run_cell(cell: Cell) -> str:
    with _ONE_AT_A_TIME, threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # making the grid has already given them
        try:
            result = compare(cell.scenario, **cell.settings).as_dict()
        except InputError as error:
            failure = {"status": "failed", "note": str(error)}
            bound = failure if cell.settings["bound"] else None
            result = {"methods": dict.fromkeys(cell.settings["methods"], failure), "bound": bound}
    return to_json(result)


def tidy_rows(cells: list[Cell], results: list[Result]) -> list[Result]:
    return [
        cell.place | row for cell, result in zip(cells, results, strict=True) for row in method_rows(result)
    ]


def _read_cell(path: Path) -> Result | None:
    """A cell with a failure in it is run again: installing an extra may have cured it."""
    try:
        result = dict(json.loads(path.read_bytes()))
        return None if any(row["status"] == "failed" for row in method_rows(result)) else result
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None
