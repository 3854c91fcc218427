"""`heatflex up` on a clock that several runs share: `python -m tests.pool.up_in_step CLOCK ...`.

When its agents are ready it leaves a file beside CLOCK, and waits for the test to start the time.
"""

import os
import sys
from pathlib import Path

from heatflex_agents.rehearsal import run
from heatflex_agents.runtime.clock import Clock
from heatflex_cli.main import main

if __name__ == "__main__":
    shared, own_pace = Path(sys.argv[1]), run.pace_of
    run.pace_of = lambda *given: own_pace(*given).model_copy(update={"release_file": shared})
    Clock.release = lambda _: shared.with_name(f"ready-{os.getpid()}").touch()
    main(["up", *sys.argv[2:]])
