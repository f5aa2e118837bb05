"""Clarabel on a conic programme. A long solve runs this file as a process of its own.

Native code hears no Ctrl-C, and aborts the process that runs out of memory. A child can be ended at once, and
can die alone. It imports nothing of ours, so that it starts quickly.
"""

import contextlib
import io
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping

import clarabel
import numpy as np
import scipy.sparse

# Where the bound is tight the programme is degenerate, and which settings finish is a matter of luck.
# Each attempt is (tolerance, Clarabel's settings), on a problem scaled to an optimum of about 1.
_ATTEMPTS = (
    (1e-7, {"equilibrate_enable": False, "max_step_fraction": 0.9}),
    (1e-7, {"chordal_decomposition_enable": False, "max_step_fraction": 0.7}),
    (1e-6, {"equilibrate_enable": False, "max_step_fraction": 0.8}),
    (1e-5, {"max_step_fraction": 0.8}),
)
# So many tolerances come off the solver's value, so that its error cannot lift it over the true optimum.
_ALLOWANCE = 100
# Seconds between looks at a child: often enough for a progress clock.
_TICK = 0.1


def solve(programme: Mapping[str, np.ndarray], ceiling: float) -> float | None:
    """A value that the minimum is not below, or None. A design achieves `ceiling`."""
    c, b = programme["c"], programme["b"]
    entries = programme["values"], (programme["rows"], programme["columns"])
    A, no_squares = scipy.sparse.csc_matrix(entries, (len(b), len(c))), scipy.sparse.csc_matrix((len(c),) * 2)
    cones = [
        clarabel.ZeroConeT(int(programme["zero"])),
        clarabel.NonnegativeConeT(int(programme["nonnegative"])),
        *(clarabel.PSDTriangleConeT(int(order)) for order in programme["psd"]),
        *[clarabel.ExponentialConeT()] * int(programme["exponential"]),
    ]
    for tolerance, choices in _ATTEMPTS:
        settings = clarabel.DefaultSettings()
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        for name, choice in {"verbose": False, "max_threads": 1, **tolerances, **choices}.items():
            setattr(settings, name, choice)
        found = clarabel.DefaultSolver(no_squares, c, A, b, cones, settings).solve()
        value = float(found.obj_val) - _ALLOWANCE * tolerance
        # Above what a design achieves, the solve has failed whatever its status.
        if str(found.status) == "Solved" and value <= ceiling:
            return max(value, 0.0)
    return None


def solve_apart(
    programme: Mapping[str, np.ndarray], ceiling: float, tick: Callable[[], None]
) -> float | None:
    """`solve` in a child, which ends however this call does. Raises ChildProcessError if it dies."""
    stream = io.BytesIO()
    np.savez(stream, **programme)  # type: ignore[arg-type]
    request = json.dumps([stream.tell(), ceiling]).encode() + b"\n" + stream.getvalue()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-P", __file__], bufsize=0, **pipes) as child:  # type: ignore[call-overload]
        try:
            with contextlib.suppress(OSError):  # a child that has died is reported below
                unsent = memoryview(request)
                while unsent:
                    unsent = unsent[child.stdin.write(unsent) :]
            while child.poll() is None:
                tick()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(_TICK)
            answer = child.stdout.read()
        finally:
            child.kill()
            child.wait()
    if child.returncode or not answer:
        raise ChildProcessError(f"it ended with status {child.returncode}")
    value = json.loads(answer.splitlines()[-1])
    return None if value is None else float(value)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal sends it to both, and the parent decides
    size, ceiling = json.loads(sys.stdin.buffer.readline())
    programme = np.load(io.BytesIO(sys.stdin.buffer.read(size)))
    threading.Thread(target=_end_with_parent, daemon=True).start()
    print(json.dumps(solve(programme, ceiling)), flush=True)


def _end_with_parent() -> None:
    """Its end of our standard input closes even if it is killed."""
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    _serve()
