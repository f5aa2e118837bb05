import csv
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from distributed import LocalCluster

from launch import compare, load_scenario
from launch.studies.grid import make_grid
from launch.studies.sweep import run_sweep
from protocol.progress import no_progress
from tests.support.commands import PATIENCE, launch_json

SWEEP = ["sweep", "--vary", "W=0.01,1", "--vary", "horizon=5,8", "--methods", "no-comm,matrix", "--runs", 50]
SETTINGS = {"methods": ["heuristic"], "target": None, "runs": 10, "seed": 0, "bound": False}


def test_a_sweep_is_compare_on_each_cell_and_resumes():
    result = launch_json(*SWEEP)
    rows = list(csv.DictReader(Path(result["folder"], "sweep.csv").read_text().splitlines()))
    assert [(row["W"], row["horizon"], row["method"]) for row in rows[-3:]] == [
        ("1.0", "8", method) for method in ("no-comm", "matrix", "bound")
    ]
    expected = compare(load_scenario("under", W=1, horizon=8), ["matrix"], runs=50).methods["matrix"]
    assert len(rows) == 12 and float(rows[-2]["mean_cost"]) == expected.mean_cost
    assert Path(result["folder"], "sweep.png").stat().st_size > 10_000

    next(Path(result["folder"], "cells").iterdir()).write_text('{"cut off')
    again = launch_json(*SWEEP)
    assert (result["reused"], again["reused"]) == (0, 3) and again["rows"] == result["rows"]
    assert launch_json(*SWEEP, "--seed", 1, "--no-bound", "--out", result["folder"])["reused"] == 0


def test_a_dask_cluster_gives_the_same_rows():
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=2, **settings) as cluster:
        remote = launch_json(*SWEEP, "--out", "remote", "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 4
    assert remote["rows"] == launch_json(*SWEEP, "--out", "local")["rows"]


def test_finished_cells_survive_an_interruption():
    cells = make_grid("under", 5, {"theta": [0.5, 0.6, 0.7, 0.8]}, SETTINGS)

    def interrupt(task, done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_sweep(cells, Path("out"), 1, None, interrupt)
    resumed, reused = run_sweep(cells, Path("out"), 1, None, no_progress)
    assert reused == 2 and resumed == run_sweep(cells, Path("fresh"), 2, None, no_progress)[0]


def test_workers_do_not_outlive_a_killed_sweep():
    script = (
        "from launch.studies.workers import local_workers; import os, sys\n"
        "with local_workers(1, 1) as pool:\n"
        "    print(pool.submit(os.getpid).result(), flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.send_signal(signal.SIGKILL)
        parent.communicate(timeout=PATIENCE)  # the worker holds these pipes until it ends
    assert not psutil.wait_procs([worker], timeout=PATIENCE)[1]


def test_a_sensor_can_be_swept():
    rows = launch_json(
        "sweep", "--vary", "V=0,0.1", "--horizon", 6, "--methods", "scalar,matrix", "--runs", 2
    )["rows"]
    assert [row["status"] for row in rows] == ["ok", "ok", "ok", "undefined", "ok", "undefined"]
