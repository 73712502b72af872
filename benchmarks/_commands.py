"""Time a `firmeza` command, and find its peak memory."""

import subprocess
import sys
import time

from tests.support import FIRMEZA, environment

#: A child's peak counts from its parent's size, so a small process stands between.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    " print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def measured(*arguments: object, **variables: object) -> tuple[float, float]:
    """Seconds and peak megabytes. Keyword arguments are environment variables."""
    command = [sys.executable, "-c", _MEASURE, *FIRMEZA, *map(str, arguments)]
    began = time.perf_counter()
    done = subprocess.run(command, env=environment(**variables), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return time.perf_counter() - began, int(done.stdout) / 1024
