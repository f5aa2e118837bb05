import csv
import re
import sys
from pathlib import Path

import pytest

from launch import compare, load_scenario
from launch.studies.verdict import comparison_notes, verdict
from tests.support.commands import launch, launch_json
from tests.support.models import REFERENCE, small


@pytest.mark.parametrize("target", ["prior", "B"])
def test_the_table_has_every_method_and_simulation_agrees(target):
    result = launch_json("compare", "--runs", 4000, *([] if target == "prior" else ["--target", target]))
    assert list(result["methods"]) == [
        "explicit",
        "leader-only",
        "no-comm",
        "reactive",
        "heuristic",
        "scalar",
        "diagonal",
        "matrix",
    ]
    for name, row in result["methods"].items():
        assert abs(row["mean_cost"] - row["expected_cost"]) < 3.5 * row["stderr"]
        assert row["regret"] == pytest.approx(row["expected_cost"] - result["explicit_cost"], abs=1e-6)
        if name in REFERENCE["paper"]["under"]["cost"]:
            assert row["expected_cost"] == pytest.approx(REFERENCE["paper"]["under"]["cost"][name][target])
    assert result["bound"]["regret"] == pytest.approx(25.16, abs=0.01)


@pytest.mark.parametrize("horizon", [40, 700])
def test_a_method_that_diverges_does_not_stop_the_rest(horizon):
    scenario = small(A=[[1, 0], [0, 2]], horizon=horizon)
    result = compare(scenario, ["leader-only", "no-comm", "heuristic"], runs=10, bound=False)
    assert [row.status for row in result.methods.values()] == ["diverges", "ok", "ok"]
    assert "than no-comm" in verdict(result)


def test_missing_extras_are_shown_and_do_not_stop_the_rest(monkeypatch):
    for module in ("stable_baselines3", "cvxpy"):
        monkeypatch.setitem(sys.modules, module, None)
    result = compare(small(), ["sac", "heuristic"], runs=10)
    assert [row.status for row in result.methods.values()] == ["failed", "ok"]
    assert "pip install" in result.methods["sac"].note and "pip install" in result.bound.note
    assert result.bound.regret is None


def test_with_a_sensor_undefined_methods_and_the_bound_say_so():
    result = compare(small(V=0.1), runs=10)
    assert [name for name, row in result.methods.items() if row.status == "undefined"] == [
        "scalar",
        "diagonal",
    ]
    assert result.bound.status == "undefined" and result.methods["matrix"].status == "ok"
    assert comparison_notes(result)[-1].endswith("sensor: scalar, diagonal, bound.")


def test_the_verdict_follows_the_numbers():
    assert "is worth it" in verdict(
        compare(load_scenario("carry"), ["leader-only", "matrix"], runs=2, bound=False)
    )
    assert "gains little" in verdict(compare(small(G2=1e6), ["leader-only", "matrix"], runs=2, bound=False))


def test_the_report_is_self_contained_and_keeps_a_name_as_text():
    name = "=<img src=x>$\\frac$&"
    Path(f"{name}.toml").write_text(launch("scenario", "platoon").stdout)
    result = launch("compare", "--scenario", f"{name}.toml", "--horizon", 8, "--out", "out")
    assert result.returncode == 0 and result.stderr == "" and "bound on any scheme" in result.stdout
    page = Path("out/report.html").read_text()
    assert name not in page and "=&lt;img src=x&gt;" in page
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"]
    rows = list(csv.DictReader(Path("out/compare.csv").read_text().splitlines()))
    assert {row["scenario"] for row in rows} == {f"'{name}"} and rows[-1]["method"] == "bound"
    assert launch_json("all", "--scenario", f"{name}.toml", "--horizon", 3)["scenario"] == name
