"""DuckDB reads the Parquet export of login history, and agrees with the admin API."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlencode

import duckdb
import pytest
from annalist import Annalist
from visitor import Visitor

CALLBACKS = {"web": "https://portal.example/callback", "spa": "https://claims.example/callback"}
# The S256 challenge of RFC 7636, appendix B. No code is redeemed.
PKCE = {"code_challenge": "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM", "code_challenge_method": "S256"}
ATTEMPTS = [
    ("web", "alice", "plum tree on the north wall"),
    ("web", "alice", "plum tree on the north wall"),
    ("web", "alice", "plum tree on the south wall"),
    ("spa", "jüri", "õunapuu õitseb mais 🌸"),
    ("spa", "jüri", "õunapuu"),
    ("spa", "alice", "pear tree"),
    ("spa", "nobody", "anything at all"),
]


@pytest.fixture(scope="module")
def logins(server: Annalist, tmp_path_factory: pytest.TempPathFactory) -> duckdb.DuckDBPyRelation:
    for client, username, password in ATTEMPTS:
        request = {"client_id": client, "redirect_uri": CALLBACKS[client], "response_type": "code", "scope": "openid"}
        visitor = Visitor(server.url, f"{server.url}/realms/acme/authorize?{urlencode(request | PKCE)}")
        visitor.submit(username=username, password=password)
    export: Path = tmp_path_factory.mktemp("export") / "logins.parquet"
    server.cli("export", "--realm", "acme", "--logins", "--format", "parquet", "--out", export)
    return duckdb.connect(config={"autoinstall_known_extensions": False}).read_parquet(str(export))


def test_the_counts_are_those_of_the_summary(server: Annalist, logins: duckdb.DuckDBPyRelation) -> None:
    counted = sorted(logins.aggregate("outcome, client_id, count(*)").fetchall())
    # Nobody answers the consent page, so a right password opens nothing.
    assert counted == [("failure", "spa", 3), ("failure", "web", 1), ("step", "spa", 1), ("step", "web", 2)]

    rows = server.admin("/realms/acme/logins/summary", by="outcome,client_id").json()["rows"]
    assert sorted((row["outcome"], row["client_id"], row["count"]) for row in rows) == counted


def test_the_rows_are_those_of_the_search(server: Annalist, logins: duckdb.DuckDBPyRelation) -> None:
    def microseconds(time: str) -> int:
        return (datetime.fromisoformat(time) - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1)

    columns = ["position", "username", "reason", "session_id", "ip"]
    found = server.admin("/realms/acme/logins").json()["logins"]
    expected = [(microseconds(login["time"]), *(login[column] for column in columns)) for login in found]
    assert len(expected) == len(ATTEMPTS)
    assert logins.order("position DESC").project(f"epoch_us(time), {', '.join(columns)}").fetchall() == expected
