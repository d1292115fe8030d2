"""Install the lowest version of each dependency that pyproject.toml allows, and run tests on them.

    python -m tests.production.lowest_versions [PYTEST ARGUMENTS]

It needs uv and the package index.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.needs import ROOT

_TESTS = ("tests/api", "tests/jobs/test_respond_async.py", "tests/production/test_proxies.py")
_TOOLS = ("pytest", "hypothesis", "psutil", "xlsxwriter")


def main(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        python = Path(folder, "bin/python")
        install = ("uv", "pip", "install", "--quiet", "--python", python)
        subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
        subprocess.run([*install, "--resolution", "lowest-direct", "--editable", ROOT], check=True)
        subprocess.run([*install, *_TOOLS], check=True)
        sys.exit(subprocess.run([python, "-m", "pytest", *(arguments or _TESTS)], cwd=ROOT).returncode)


if __name__ == "__main__":
    main(*sys.argv[1:])
