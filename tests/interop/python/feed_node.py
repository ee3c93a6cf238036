"""A server with the event feed on, behind a certificate of its own, and KurrentDB's clients for it."""

import json
import socket
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from uuid import uuid4

import requests
from annalist import PATIENCE_SECONDS, TESTS, Annalist, serve
from kurrentdbclient import CaughtUp, KurrentDBClient, RecordedEvent

Json = dict[str, Any]


@dataclass
class FeedNode:
    server: Annalist
    address: str
    certificate: Path
    clients: ExitStack

    def call(self, method: str, path: str, body: Json | None = None, token: str | None = None) -> requests.Response:
        headers = {"Authorization": f"Bearer {token or self.server.env['ANNALIST_ADMIN_TOKEN']}"}
        url, verify = f"{self.server.url}/admin/v1{path}", str(self.certificate)
        return requests.request(method, url, json=body, headers=headers, verify=verify, timeout=PATIENCE_SECONDS)

    def admin(self, method: str, path: str, body: Json | None = None, token: str | None = None) -> Any:
        """Call the admin API, which must not refuse."""
        response = self.call(method, path, body, token)
        assert response.ok, response.text
        return response.json() if response.content else None

    def events(self, query: str = "", token: str | None = None) -> list[Json]:
        events: list[Json] = self.admin("GET", f"/events?limit=1000&{query}", token=token)["events"]
        return events

    def issue(self, role: str, realm: str | None = None, lifetime: timedelta = timedelta(days=1)) -> tuple[str, str]:
        """Give the name and the secret of a new token."""
        name, expires_at = uuid4().hex, (datetime.now(UTC) + lifetime).isoformat()
        order = {"name": name, "owner": "Mari Mets", "role": role, "realm": realm, "global": realm is None}
        return name, self.admin("POST", "/tokens", order | {"expires_at": expires_at})["token"]

    def add_user(self, realm: str = "acme", **fields: Any) -> Json:
        user: Json = self.admin("POST", f"/realms/{realm}/users", {"username": f"user.{uuid4().hex}"} | fields)
        return user

    def connect(self, token: str | None = None, scheme: str = "kurrentdb") -> KurrentDBClient:
        uri = f"{scheme}://reader:{token or self.server.env['ANNALIST_ADMIN_TOKEN']}@{self.address}"
        return self.clients.enter_context(KurrentDBClient(uri, root_certificates=self.certificate.read_text()))


@contextmanager
def feed_node(folder: Path) -> Iterator[FeedNode]:
    """Serve the realms `acme` and `other`."""
    key, certificate, other = folder / "key.pem", folder / "cert.pem", folder / "other.toml"
    request = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    names = ["-days", "1", "-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1,IP:127.0.0.2"]
    subprocess.run([*request, *names, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    other.write_text('[realm]\nname = "other"\n[[users]]\nusername = "olga"\n')
    # No other socket of the tests has this address, so none can take the port before the server does.
    with socket.create_server(("127.0.0.2", 0)) as placeholder:
        address = f"127.0.0.2:{placeholder.getsockname()[1]}"
    realms = ("--apply", TESTS / "realms/acme.toml", "--apply", other)
    flags = ("--eventstore-listen", address, "--tls-cert", certificate, "--tls-key", key)
    with serve(folder / "data", *realms, *flags) as server, ExitStack() as clients:
        yield FeedNode(server, address, certificate, clients)


def as_view(event: RecordedEvent) -> Json:
    """Put an event together again as the admin API shows it."""
    envelope = {name: value for name, value in json.loads(event.metadata).items() if not name.startswith("$")}
    return envelope | {"data": json.loads(event.data)}


def until_caught_up(subscription: Iterator[RecordedEvent]) -> list[RecordedEvent]:
    received: list[RecordedEvent] = []
    while not isinstance(event := next(subscription), CaughtUp):
        received.append(event)
    return received
