"""What is fetched once and kept outside the checkout."""

import fcntl
import os
import shutil
import subprocess
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "firmeza-tests"


class ServerUnavailableError(Exception):
    """This machine cannot fetch or run the server."""


def cached(name, fetch):
    """The folder that `fetch(folder)` filled, now or in an earlier run."""
    folder, complete = CACHE / name, CACHE / f"{name}.complete"
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (complete.exists() and folder.exists()):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            fetch(folder)
            complete.touch()
    return folder


def need(program):
    if not (path := shutil.which(program) or shutil.which(program, path="/usr/sbin")):
        raise ServerUnavailableError(f"{program} is not installed")
    return path


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    if done.returncode:
        raise ServerUnavailableError(f"{Path(command[0]).name} failed: {(done.stdout + done.stderr)[-1500:]}")
    return done.stdout
