import subprocess
import sys

import heatflex


def test_every_offered_name_is_there():
    assert all(callable(getattr(heatflex, name)) for name in heatflex.__all__)


def test_the_tracker_and_the_safe_plan_load_nothing_heavy():
    code = "import sys, heatflex.control.tracker, heatflex.planning.fallback; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"cvxpy", "pyscipopt", "lightgbm", "numba", "pandas"} & set(loaded.stdout.split())
