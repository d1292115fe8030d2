"""A PostgreSQL server of a test's own, which it may stop and start."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.support.needs import unavailable
from tests.support.server import free_port

PASSWORD = "pass@word-of-the-test"


def program(name):
    """Debian keeps the server's programs off the PATH."""
    found = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}")) or [shutil.which(name)]
    return found[-1] or unavailable(f"PostgreSQL's {name} is not installed")


@contextlib.contextmanager
def open_folder():
    """Unlike pytest's folders, one that the server's user can enter."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield Path(name)


class Postgres:
    def __init__(self, folder):
        # PostgreSQL refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None
        self._folder, self._port = self.own(folder), free_port()
        (folder / "password").write_text(PASSWORD)
        self._run(
            "initdb",
            "--pgdata=data",
            "--username=tester",
            "--auth=scram-sha-256",
            "--pwfile=password",
            "--no-sync",
            "--encoding=UTF8",
            "--no-locale",
        )

    def url(self, database="postgres"):
        return f"postgresql://tester:{PASSWORD.replace('@', '%40')}@127.0.0.1:{self._port}/{database}"

    def own(self, folder):
        if self._user:
            shutil.chown(folder, self._user)
        return folder

    def sql(self, statement):
        self._run("psql", self.url(), "--command", statement)

    def start(self):
        options = f"-p {self._port} -h 127.0.0.1 -k ''"
        self._run("pg_ctl", "start", "--pgdata=data", "--log=log", "--options", options)

    def crash(self):
        if (self._folder / "data/postmaster.pid").exists():
            self._run("pg_ctl", "stop", "--pgdata=data", "--mode=immediate")

    def _run(self, name, *arguments):
        subprocess.run([program(name), *arguments], cwd=self._folder, user=self._user, check=True)
