"""The docs' examples run, their links lead somewhere, and their figures are the code's."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from launch import lower_bound
from protocol.design.options import DEFAULT_SAC_STEPS, DEFAULT_THETA
from tests.support.commands import PATIENCE, launch
from tests.support.models import ROOT, designed

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text())


def test_the_tutorial_reaches_its_verdict():
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    script = "".join(blocks("tutorials/own-plant.md", "sh"))
    result = subprocess.run(
        ["sh", "-ec", script], capture_output=True, text=True, env=environment, timeout=5 * PATIENCE
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert (
        blocks("tutorials/own-plant.md", "text")[0].strip() in result.stdout
        and "The log fits the plan" in result.stdout
    )
    assert all(Path(path).exists() for path in ("report/report.html", "noise/sweep.png", "first/run.png"))


@pytest.mark.parametrize("index", range(2))
def test_the_python_examples_and_their_assertions(index):
    example = blocks("reference/python-api.md", "python")[index]
    assert "assert" in example
    exec(example, {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / path).exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", (page.parent / path).read_text())
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_readmes_table_is_current():
    rows = re.findall(
        r"(?m)^\| \**`?([\w-]+).* \| \**([\d.]+)\** \| \**([\d.]+)\** \|$", PAGES[0].read_text()
    )
    assert len(rows) == 7
    for method, *figures in rows:
        for name, figure in zip(("full", "under"), figures, strict=True):
            found = lower_bound(designed(name)) if method == "bound" else designed(name, method)
            assert found.regret == pytest.approx(float(figure), abs=0.011)


def test_the_help_gives_the_real_defaults():
    words = " ".join(launch("design", "--help").stdout.split())
    assert f"[default: {DEFAULT_THETA}]" in words and f"[default: {DEFAULT_SAC_STEPS}]" in words
