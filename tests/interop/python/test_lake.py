"""DuckDB runs the queries of docs/lake.md on the lake, and agrees with the server before and after an erasure."""

import json
import re
import shlex
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import duckdb
import pytest
from annalist import PATIENCE_SECONDS, TESTS, Annalist, serve
from visitor import Visitor

PAGE = (TESTS.parent / "docs/lake.md").read_text()
[VIEWS] = re.findall(r"^```sql duckdb\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
QUERIES = re.findall(r"^-- annalist (.*?)\n(.*?);", PAGE, re.MULTILINE | re.DOTALL)

CALLBACKS = {"web": "https://portal.example/callback", "spa": "https://claims.example/callback"}
# The S256 challenge of RFC 7636, appendix B. No code is redeemed.
PKCE = {"code_challenge": "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM", "code_challenge_method": "S256"}
PASSWORDS = {
    "alice": "plum tree on the north wall",
    "jüri": "õunapuu õitseb mais 🌸",
    "mari": "lantern over a quiet fjord",
}
FIREFOX = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"
SAFARI = "Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) AppleWebKit/605.1.15 Version/18.0 Safari/604.1"
ALICES_HOME, JURIS_HOME, OFFICE = "203.0.113.7", "198.51.100.9", "192.0.2.1"


def eventually(what: str, probe: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not probe():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.1)


@dataclass
class Lake:
    server: Annalist
    home: Path

    def browser(self, address: str, user_agent: str) -> Visitor:
        visitor = Visitor(self.server.url, "")
        visitor.session.headers.update({"X-Forwarded-For": address, "User-Agent": user_agent})
        return visitor

    def sign_in(self, visitor: Visitor, client: str, username: str, password: str = "") -> None:
        request = {"client_id": client, "redirect_uri": CALLBACKS[client], "response_type": "code", "scope": "openid"}
        visitor.open(f"{self.server.url}/realms/acme/authorize?{urlencode(request | PKCE)}&prompt=login")
        visitor.submit(username=username, password=password or PASSWORDS[username])
        if visitor.has("decision"):
            visitor.submit(decision="allow")
        assert ("code=" in visitor.url) == (not password), visitor.url

    def catch_up(self) -> int:
        """Wait until the lake has all that has happened, and give the position of that."""
        head: int = self.server.admin("/events", order="newest", limit=1).json()["searched_to"]
        state = self.home / "lake/_annalist.json"
        eventually(
            "the lake has caught up", lambda: state.exists() and json.loads(state.read_text())["position"] >= head
        )
        return head

    def query(self, sql: str) -> list[tuple[Any, ...]]:
        config = {"autoinstall_known_extensions": "false", "file_search_path": str(self.home)}
        with duckdb.connect(config=dict(config)) as connection:
            return connection.execute(VIEWS).execute(sql).fetchall()

    def answers(self) -> list[Counter[tuple[str, ...]]]:
        """Check each of the page's queries against its command, and give their rows."""
        head, answers = self.catch_up(), []
        assert self.query(f"SELECT count(*), count(DISTINCT position) FROM events WHERE position <= {head}") == [
            (head, head)
        ]
        for command, sql in QUERIES:
            arguments = shlex.split(command)
            columns = [*arguments[arguments.index("--by") + 1].split(","), "count", "distinct"]
            rows = json.loads(self.server.cli(*arguments, "--json"))["rows"]
            expected = Counter(tuple(str(row[column]) for column in columns if column in row) for row in rows)
            assert expected, f"the history gives `{command}` nothing to find"
            assert Counter(tuple(map(str, row)) for row in self.query(sql)) == expected, command
            answers.append(expected)
        return answers

    def holds(self, texts: list[str]) -> list[str]:
        """Which of these are in any file. Snappy can hide a text in the bytes, so the rows are read too."""
        contents = b""
        for file in filter(Path.is_file, (self.home / "lake").rglob("*")):
            contents += file.read_bytes()
            if file.name != "_annalist.json":
                contents += str(self.query(f"SELECT CAST(row AS TEXT) FROM read_parquet('{file}') AS row")).encode()
        return [text for text in texts if text.encode() in contents]


@pytest.fixture(scope="module")
def lake(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Lake]:
    home = tmp_path_factory.mktemp("lake")
    # With a third person, a device is still shared after the erasure.
    mari = f'[[users]]\nusername = "mari"\npassword = "{PASSWORDS["mari"]}"\n'
    (home / "acme.toml").write_text((TESTS / "realms/acme.toml").read_text() + mari)
    flags: list[str | Path] = ["--apply", home / "acme.toml", "--trusted-proxy", "127.0.0.1"]
    with serve(home / "data", *flags, "--lake", home / "lake", "--lake-interval", "1") as server:
        yield Lake(server, home)


def test_duckdb_agrees_with_the_server_before_and_after_an_erasure(lake: Lake) -> None:
    assert len(QUERIES) == PAGE.count("-- annalist ") > 0
    alices, juris = lake.browser(ALICES_HOME, SAFARI), lake.browser(JURIS_HOME, FIREFOX)
    shared = lake.browser(OFFICE, FIREFOX)
    lake.sign_in(alices, "web", "alice", "pear tree")
    lake.sign_in(alices, "web", "alice")
    lake.sign_in(alices, "web", "alice")
    lake.sign_in(juris, "spa", "jüri")
    lake.sign_in(juris, "web", "jüri")
    lake.sign_in(shared, "spa", "nobody", "anything at all")
    lake.sign_in(shared, "spa", "alice")
    lake.sign_in(shared, "web", "jüri")
    lake.sign_in(shared, "web", "mari")

    before = lake.answers()
    outcomes = "SELECT outcome, count(*) FROM logins GROUP BY ALL ORDER BY ALL"
    assert lake.query(outcomes) == [("failure", 2), ("success", 7)]
    [(device,)] = lake.query(f"SELECT DISTINCT device_id FROM origins WHERE ip = '{ALICES_HOME}'")
    hers, others = ["alice", ALICES_HOME, SAFARI, device], ["jüri", JURIS_HOME, OFFICE, FIREFOX]
    assert lake.holds(hers + others) == hers + others

    lake.server.cli("erase", "alice", "--realm", "acme", "--reason", "request 2026-114")
    assert lake.answers() != before
    assert lake.query(outcomes) == [("failure", 2), ("success", 7)]
    assert lake.holds(hers + others) == others
