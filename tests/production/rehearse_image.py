"""The image's own install, start and health commands, run without Docker as a user who is not root.

    python -m tests.production.rehearse_image

It follows docker/Dockerfile line by line in a new folder, which stands for `/`. It needs the package
index and a few minutes, as it installs the lock file and compiles the kernels for each CPU.
"""

import json
import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from tests.support.api import simulated_chain, succeeded, vanilla
from tests.support.needs import ROOT
from tests.support.server import Server

USER = 10001
_IMAGE_FOLDERS = re.compile(r"/(opt/smilecraft|source|data)\b")


def instructions(dockerfile=ROOT / "docker/Dockerfile"):
    """Each instruction's name, and the rest of its line."""
    lines = dockerfile.read_text().replace("\\\n", " ").splitlines()
    return [tuple(line.split(maxsplit=1)) for line in lines if line and not line.startswith("#")]


class Image:
    def __init__(self, root):
        self.root, self.folder = root, root
        self.environment = {name: value for name, value in os.environ.items() if name.startswith("PIP_")}
        self.environment |= {"PATH": "/usr/local/bin:/usr/bin:/bin", "HOME": str(root / "home")}
        self.as_user = ["setpriv", f"--reuid={USER}", f"--regid={USER}", "--clear-groups"] * (
            os.getuid() == 0
        )
        self.commands = {}
        for name in ("opt/smilecraft", "data", "home"):
            (root / name).mkdir(parents=True)
            if self.as_user:
                os.chown(root / name, USER, USER)
        root.chmod(0o755)

    def build(self):
        for name, rest in instructions():
            rest = _IMAGE_FOLDERS.sub(rf"{self.root}/\1", rest)
            if name == "WORKDIR":
                self.folder = Path(rest)
                self.folder.mkdir(exist_ok=True)
            elif name == "COPY" and not rest.startswith("--from"):
                self._copy(*rest.split())
            elif name == "RUN" and not rest.startswith("useradd"):
                subprocess.run(self.command("sh", "-c", rest), cwd=self.folder, check=True)
            elif name == "ENV":
                pairs = rest.replace("$PATH", self.environment["PATH"]).split()
                self.environment |= dict(pair.split("=", 1) for pair in pairs)
            elif name in ("ENTRYPOINT", "CMD", "HEALTHCHECK"):
                self.commands[name] = json.loads(rest[rest.index("[") :])
        # The last stage has no sources.
        shutil.rmtree(self.root / "source")

    def _copy(self, *paths):
        *sources, target = paths
        for source in sources:
            if (ROOT / source).is_dir():
                shutil.copytree(
                    ROOT / source, self.folder / target, ignore=shutil.ignore_patterns("__pycache__")
                )
            else:
                (self.folder / target).mkdir(exist_ok=True)
                shutil.copy(ROOT / source, self.folder / target)

    def command(self, *words, **environment):
        variables = [f"{name}={value}" for name, value in (self.environment | environment).items()]
        return [*self.as_user, "env", "-i", *variables, *words]

    def is_healthy(self, port):
        words = [word.replace("8000", str(port)) for word in self.commands["HEALTHCHECK"]]
        return subprocess.run(self.command(*words), cwd=self.folder, capture_output=True).returncode == 0

    def kernels(self):
        return {path: path.stat().st_mtime for path in self.root.glob("opt/smilecraft/cache/**/*.nbc")}


def serve_once(image, **environment):
    compiled, began = image.kernels(), time.monotonic()
    command = image.command(*image.commands["ENTRYPOINT"], SMILECRAFT_API_KEYS="rehearsal", **environment)
    with Server("", command=command, cwd=image.folder, key="rehearsal") as server:
        seconds = time.monotonic() - began
        assert image.is_healthy(server.port)
        assert server.client.get("/").status_code == 200
        snapshot = succeeded(server.client.post("/v1/snapshots", json=simulated_chain()), 201)
        surface = succeeded(server.client.post("/v1/surfaces", json={"snapshot_id": snapshot["id"]}), 201)
        put = {"instruments": [vanilla("put", 95, 0.5, "american")]}
        priced = succeeded(server.client.post(f"/v1/surfaces/{surface['id']}/prices", json=put))
        server.process.terminate()
        assert server.process.wait(30) == 0
    assert not image.is_healthy(server.port)
    assert compiled and image.kernels() == compiled, "a kernel was compiled after the build"
    print(f"{environment or 'This CPU'}: ready in {seconds:.1f} s, put {priced['results'][0]['price']:.8f}")
    return priced["results"][0]["price"]


def main():
    with tempfile.TemporaryDirectory() as folder:
        image = Image(Path(folder))
        image.build()
        default = image.command(*image.commands["ENTRYPOINT"], *image.commands["CMD"])
        without_keys = subprocess.run(default, cwd=image.folder, capture_output=True, text=True, timeout=120)
        assert without_keys.returncode == 1 and "SMILECRAFT_API_KEYS" in without_keys.stderr
        assert abs(serve_once(image) - serve_once(image, NUMBA_CPU_NAME="generic")) < 1e-6
        assert (image.root / "data/smilecraft.db").stat().st_uid != 0
        print("The image's commands install, refuse to serve without keys, serve, report health and stop.")


if __name__ == "__main__":
    main()
