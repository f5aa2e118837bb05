"""HTML and CSV in which a user's text stays text."""

import base64
import csv
import io
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

from protocol.files import write_text

_CREDIT = (
    "Made by icoco-lqg. The problem and the methods heuristic, scalar, diagonal and sac are from Chen and "
    "Gündüz, “The Control Plant as A Communication Channel”, arXiv:2605.01903. The method matrix, the bound "
    "and all numbers here are icoco-lqg's own."
)
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 68rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
p { max-width: 50rem; }
img { max-width: 100%; }
figure { margin: 1.5rem 0; }
figcaption, footer { color: #555; font-size: 0.9rem; }
footer { margin-top: 2.5rem; border-top: 1px solid #ddd; padding-top: 0.8rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.3rem 0.8rem; border-bottom: 1px solid #ddd; text-align: right; vertical-align: top; }
th { border-bottom: 2px solid #999; }
.text { text-align: left; }
.marked { background: #fdf0dc; }
.lead { border-left: 4px solid #0072B2; padding-left: 0.8rem; font-size: 1.1rem; }
"""


class Page:
    """One self-contained file: no script, and nothing fetched."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str, lead: bool = False) -> None:
        self._parts.append(f"<p{_css('lead', lead)}>{escape(text)}</p>")

    def table(
        self, rows: Sequence[Sequence[str]], text_columns: Sequence[int] = (0,), marked: Sequence[int] = ()
    ) -> None:
        """The first row is the header. `marked` counts the other rows from 0."""
        lines = []
        for index, row in enumerate(rows):
            tag = "td" if index else "th"
            cells = (
                f"<{tag}{_css('text', k in text_columns)}>{escape(cell)}</{tag}>"
                for k, cell in enumerate(row)
            )
            lines.append(f"<tr{_css('marked', index - 1 in marked)}>{''.join(cells)}</tr>")
        self._parts.append('<div class="scroll"><table>\n' + "\n".join(lines) + "\n</table></div>")

    def figure(self, png: bytes, caption: str) -> None:
        source, text = base64.b64encode(png).decode(), escape(caption)
        self._parts.append(
            f'<figure><img src="data:image/png;base64,{source}" alt="{text}">'
            f"<figcaption>{text}</figcaption></figure>"
        )

    def save(self, path: Path) -> None:
        head = (
            '<!doctype html>\n<html lang="en">\n<head><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{self._title}</title>\n<style>{_STYLE}</style></head>\n<body>"
        )
        write_text(
            path, "\n".join([head, *self._parts, f"<footer>{escape(_CREDIT)}</footer>\n</body></html>\n"])
        )


def write_csv(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([_inert(value) for value in row.values()] for row in rows)
    write_text(path, stream.getvalue())


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return (
        f"'{value}"
        if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        else value
    )


def _css(name: str, wanted: bool) -> str:
    return f' class="{name}"' if wanted else ""
