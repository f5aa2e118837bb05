"""What `launch sweep` writes."""

from pathlib import Path
from typing import Any

from launch.figures.style import save_png_and_pdf
from launch.figures.sweep import sweep_figure
from launch.reports.documents import write_csv


def write_sweep(folder: Path, title: str, varied: list[str], rows: list[dict[str, Any]], label: str) -> None:
    write_csv(folder / "sweep.csv", rows)
    save_png_and_pdf(sweep_figure(title, varied, rows, label), folder, "sweep")
