"""A PgBouncer of a test's own, in transaction mode."""

import contextlib
import os
import shutil
import socket
import subprocess

import sqlalchemy as sa

from tests.jobs.driving import eventually
from tests.production.postgres import open_folder
from tests.support.needs import unavailable
from tests.support.server import free_port


@contextlib.contextmanager
def pooled(database_url, sessions=4):
    """The URL of that database through a pooler, whose clients share a few sessions in rotation."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    program = program or unavailable("PgBouncer is not installed")
    url, port = sa.make_url(database_url), free_port()
    password = f"password={url.password}" if url.password else ""
    with open_folder() as folder:
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\n{url.database} = host={url.host} port={url.port or 5432} user={url.username} {password}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
            f"pool_mode = transaction\ndefault_pool_size = {sessions}\nserver_round_robin = 1\n"
        )
        # It refuses to run as root.
        user = "nobody" if os.geteuid() == 0 else None
        with subprocess.Popen([program, "--quiet", "pgbouncer.ini"], cwd=folder, user=user) as pooler:
            try:
                eventually(lambda: _listens(port), 20)
                yield url.set(host="127.0.0.1", port=port).render_as_string(hide_password=False)
            finally:
                pooler.kill()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
