"""Schemathesis over every route of a server that this starts on loopback.

python -m tests.production.fuzz [SECONDS [SEED]]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.releases.folders import RELEASES
from tests.releases.stored_database import restore
from tests.support.needs import ROOT
from tests.support.server import Server

_CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
)
_KEY = "key-for-fuzzing"


def fuzz(folder, *options):
    """Schemathesis's exit status and report, and the server's log."""
    url, _ = restore(RELEASES[-1], folder / "fuzzed.db")
    # Without a worker, so that a job of a million paths is checked and queued but never run.
    with Server(
        url, "--workers", "0", key=_KEY, environment={"SMILECRAFT_MAX_QUEUED_JOBS": "100000"}
    ) as server:
        run = subprocess.run(
            [
                *(sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()", "run"),
                *(f"{server.url}/openapi.json", "--url", server.url, "--max-redirects", "0"),
                *("--header", f"Authorization: Bearer {_KEY}", "--checks", ",".join(_CHECKS)),
                *("--generation-database", "none", "--suppress-health-check", "all", "--no-shrink"),
                *("--request-timeout", "120", "--continue-on-failure", "--no-color", *options),
                # A stream stays open for as long as it is asked to.
                *("--exclude-operation-id", "stream_events"),
            ],
            env=os.environ
            | {"PYTHONPATH": str(ROOT), "SCHEMATHESIS_HOOKS": "tests.production.fuzz_hooks", "NO_PROXY": "*"},
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        return run.returncode, run.stdout, server.log()


def main(seconds="600", seed="1"):
    with tempfile.TemporaryDirectory() as folder:
        status, report, log = fuzz(
            Path(folder), "--max-time", seconds, "--seed", seed, "--max-examples", "30"
        )
    print(report, *{line["exception"] for line in log if "exception" in line}, sep="\n")
    statuses = [line["status"] for line in log if "status" in line and line["path"].startswith("/v1/")]
    print("Answers:", {status: statuses.count(status) for status in sorted(set(statuses))})
    print(f"2xx: {sum(status < 300 for status in statuses) / len(statuses):.1%} of {len(statuses):,}")
    sys.exit(status)


if __name__ == "__main__":
    main(*sys.argv[1:])
