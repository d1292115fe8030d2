"""Running the programs that these tests need, or saying which one is missing."""

import functools
import os
import shutil
import subprocess
import sys

from tests.support.needs import ROOT, unavailable


def run(*command, cwd=ROOT, **environment):
    """The standard output of a command that must succeed."""
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def succeeds(*command):
    return bool(shutil.which(command[0])) and subprocess.run(command, capture_output=True).returncode == 0


def need(program):
    return shutil.which(program) or unavailable(f"{program} is not installed")


def need_package_index():
    if not _index_answers():
        unavailable("pip cannot reach its package index")


@functools.cache
def _index_answers():
    return succeeds(
        sys.executable, "-m", "pip", "index", "versions", "hatchling", "--retries=0", "--timeout=15"
    )
