"""What `launch compare --out` writes."""

from pathlib import Path

from launch.figures.studies import comparison_figure
from launch.figures.style import render, save_png_and_pdf
from launch.reports.documents import Page, write_csv
from launch.studies.comparison import Comparison, method_rows
from launch.studies.verdict import comparison_notes, comparison_rows, comparison_title, verdict

MEANINGS = {
    "explicit": "A link tells the follower the target. Nothing can cost less.",
    "leader-only": "The follower does nothing, and the leader does its best alone.",
    "no-comm": "The leader aims at the target, and the follower at the prior's mean.",
    "reactive": "The follower applies one constant gain to what it sees, and the leader answers optimally.",
    "heuristic": "The paper's Im-Comm-heu: the signal's power decays at a fixed rate.",
    "scalar": "The paper's Im-Comm-opt: one optimised power a step.",
    "diagonal": "The paper's general problem: every power optimised, by gradients.",
    "sac": "The paper's Im-Comm-sac: every power learnt by soft actor-critic.",
    "matrix": "Ours: the whole encoder optimised.",
}


def explain_methods(page: Page, methods: list[str]) -> None:
    page.heading("The methods")
    page.table(
        [["method", "what it does"], *([name, MEANINGS[name]] for name in MEANINGS if name in methods)],
        (0, 1),
    )


def write_comparison(result: Comparison, out: Path, single_file: bool) -> Path:
    """Returns the page's path."""
    figure = comparison_figure(result)
    page = Page(f"Is signalling worth it on {result.scenario}?")
    page.paragraph(verdict(result), lead=True)
    page.paragraph(
        f"{comparison_title(result)} Expected costs are exact. The runs give every method the same noise "
        f"(seed {result.seed})."
    )
    page.table(comparison_rows(result))
    for note in comparison_notes(result):
        page.paragraph(note)
    page.figure(
        render(figure, "png"), "Exact values. Explicit communication has no regret and no error to draw."
    )
    explain_methods(page, list(result.methods))
    path = out if single_file else out / "report.html"
    page.save(path)
    if not single_file:
        save_png_and_pdf(figure, out, "compare")
        write_csv(
            out / "compare.csv",
            [{"scenario": result.scenario} | row for row in method_rows(result.as_dict())],
        )
    return path
