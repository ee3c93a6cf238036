"""The real binary on a fresh store: SQLite, or a new database on the server that ANNALIST_TEST_POSTGRES names."""

import base64
import os
import secrets
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests

TESTS = Path(__file__).parents[2]
BINARY = Path(os.environ.get("ANNALIST_BINARY", TESTS.parent / "target/debug/annalist"))
PATIENCE_SECONDS = 60


@dataclass
class Annalist:
    url: str
    env: dict[str, str]

    def cli(self, *args: str | Path) -> str:
        """Run another command, which must succeed."""
        return subprocess.check_output([BINARY, *args], env=self.env, text=True, timeout=PATIENCE_SECONDS)

    def admin(self, path: str, **query: Any) -> requests.Response:
        """Read from the admin API, which must not refuse."""
        headers = {"Authorization": f"Bearer {self.env['ANNALIST_ADMIN_TOKEN']}"}
        response = requests.get(f"{self.url}/admin/v1{path}", query, headers=headers, timeout=PATIENCE_SECONDS)
        assert response.ok, response.text
        return response


@contextmanager
def database() -> Iterator[dict[str, str]]:
    """Give the environment that selects a new database."""
    server = os.environ.get("ANNALIST_TEST_POSTGRES")
    if not server:
        yield {}
        return
    name, psql = f"annalist_{secrets.token_hex(8)}", ["psql", "--no-psqlrc", "--quiet", "--dbname", server, "--command"]
    subprocess.check_call([*psql, f"CREATE DATABASE {name}"])
    try:
        yield {"ANNALIST_DATABASE": urlsplit(server)._replace(path=f"/{name}").geturl()}
    finally:
        subprocess.check_call([*psql, f"DROP DATABASE {name} WITH (FORCE)"])


@contextmanager
def serve(data: Path, *flags: str | Path) -> Iterator[Annalist]:
    with database() as selection:
        env = selection | {
            "ANNALIST_DATA": str(data),
            "ANNALIST_MASTER_KEY": base64.b64encode(secrets.token_bytes(32)).decode(),
            "ANNALIST_ADMIN_TOKEN": secrets.token_hex(24),
            "ANNALIST_ARGON2_MEMORY": "7168",
            "ANNALIST_ARGON2_PASSES": "1",
        }
        with subprocess.Popen([BINARY, "serve", "--listen", "127.0.0.1:0", *flags], env=env) as process:
            try:
                deadline = time.monotonic() + PATIENCE_SECONDS
                while not (data / "url").exists():
                    assert process.poll() is None, "the server ended before it was ready"
                    assert time.monotonic() < deadline, "gave up waiting until the server is ready"
                    time.sleep(0.025)
                yield Annalist((data / "url").read_text().strip(), env)
            finally:
                process.terminate()
        assert process.returncode == 0, "the server did not stop cleanly"
