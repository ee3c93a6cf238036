"""The event feed shows each reader what the admin API would, for as long as it would, and records that it did."""

import base64
import hashlib
import hmac
import time
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlencode, urlsplit

import pytest
import requests
from annalist import PATIENCE_SECONDS
from feed_node import FeedNode, as_view, feed_node, until_caught_up
from kurrentdbclient import KurrentDBClient
from kurrentdbclient.exceptions import AccessDeniedError, KurrentDBClientError, NotFoundError, UnauthenticatedError
from visitor import Visitor

CALLBACK = "https://desk.example/callback"


@pytest.fixture(scope="module")
def node(tmp_path_factory: pytest.TempPathFactory) -> Iterator[FeedNode]:
    with feed_node(tmp_path_factory.mktemp("feed")) as running:
        yield running


def whole_text(client: KurrentDBClient) -> str:
    return "".join(event.stream_name + (event.data + event.metadata).decode() for event in client.read_all())


def wait_until_no_reader_is_left(node: FeedNode) -> None:
    url, deadline = f"{node.server.url}/metrics", time.monotonic() + PATIENCE_SECONDS
    while "annalist_feed_readers 0" not in requests.get(url, verify=str(node.certificate), timeout=60).text:
        assert time.monotonic() < deadline, "a reader kept its seat"
        time.sleep(0.05)


@pytest.mark.parametrize("role", ["auditor", "analyst", "pseudonymised_analyst"])
@pytest.mark.parametrize("realm", ["acme", None])
def test_each_role_gets_what_it_gets_from_the_admin_api(node: FeedNode, role: str, realm: str | None) -> None:
    _, token = node.issue(role, realm)
    expected = node.events(token=token)
    events = [as_view(event) for event in node.connect(token).read_all()]
    assert events[: len(expected)] == expected
    assert {event["realm"] for event in events} == ({"acme"} if realm else {"acme", "other", None})


def test_another_realms_stream_looks_like_none(node: FeedNode) -> None:
    client = node.connect(node.issue("auditor", "acme")[1])
    assert client.get_stream("realm-acme")[0].type == "RealmCreated"
    for start in (None, 99):
        with pytest.raises(NotFoundError):
            client.get_stream("realm-other", stream_position=start)
    with client.subscribe_to_stream("realm-other", include_caught_up=True, timeout=PATIENCE_SECONDS) as subscription:
        assert until_caught_up(subscription) == []


def test_a_pseudonym_cannot_be_tied_to_its_person(node: FeedNode) -> None:
    alice = node.admin("GET", "/realms/acme/users/alice")["id"]
    client = node.connect(node.issue("pseudonymised_analyst", "acme")[1])

    def streams(prefix: str) -> set[str]:
        found = client.read_all(filter_include=[prefix], filter_by_stream_name=True, filter_by_prefix=True)
        return {event.stream_name for event in found}

    veiled = streams("user-").pop()
    assert (streams(veiled), streams(f"user-{alice}")) == ({veiled}, set())
    with pytest.raises(AccessDeniedError, match="cannot read a user's stream"):
        client.get_stream(f"user-{alice}")
    text = whole_text(client)
    assert [personal for personal in (alice, "alice", "Tamm", "127.0.0.1") if personal in text] == []


def test_no_secret_is_carried_and_an_erased_person_is_gone(node: FeedNode) -> None:
    client, user = node.connect(), node.add_user(password="a pear tree by the gate", claims={"name": "Kadri Kask"})
    text = whole_text(client)
    assert ("Kadri Kask" in text, "PasswordSet" in text) == (True, True)
    assert [secret for secret in ("$argon2", "pear tree", "web-secret", "PRIVATE KEY") if secret in text] == []

    node.admin("POST", f"/realms/acme/users/{user['id']}/erase", {"reason": "she asked"})
    assert "Kadri Kask" not in whole_text(client)
    assert as_view(client.get_stream(f"user-{user['id']}")[0])["erased"] != []


def test_a_role_without_history_is_refused_on_the_record(node: FeedNode) -> None:
    name, token = node.issue("helpdesk", "acme")
    with pytest.raises(AccessDeniedError, match="needs one of these roles"):
        node.connect(token).subscribe_to_all()
    assert node.events("type=AdminRequestRefused")[-1]["actor"] == f"admin:{name}"


def test_a_read_is_one_event_and_following_the_log_adds_none(node: FeedNode) -> None:
    (name, token), user = node.issue("analyst", "acme"), node.add_user()["id"]
    client = node.connect(token)
    client.get_stream(f"user-{user}")
    # The new token is a finding, which is written a moment later.
    no_findings: dict[str, Any] = {"filter_exclude": ["finding-.*"], "filter_by_stream_name": True}
    position = 1
    for _ in range(5):
        found = client.read_all(commit_position=position, **no_findings)
        position = max([event.commit_position + 1 for event in found] + [position])
    assert list(client.read_all(commit_position=position, **no_findings)) == []
    with client.subscribe_to_all(commit_position=position - 1, timeout=PATIENCE_SECONDS, **no_findings) as subscription:
        assert next(subscription).type == "AuditRead"
        for _ in range(3):
            added = node.add_user()["id"]
            assert next(subscription).stream_name == f"user-{added}"

    reads = [event for event in node.events("type=AuditRead") if event["actor"] == f"admin:{name}"]
    assert [(read["data"]["action"], read["data"]["query"]["stream"], read["user_id"]) for read in reads] == [
        ("feed.read", f"user-{user}", user),
        ("feed.read", "$all", None),
        ("feed.subscribe", "$all", None),
    ]
    assert {(read["realm"], read["ip"]) for read in reads} == {("acme", "127.0.0.1")}


def test_a_subscription_ends_with_its_token_and_gets_nothing_later(node: FeedNode) -> None:
    name, token = node.issue("analyst")
    only_users = ["UserCreated"]
    with node.connect(token).subscribe_to_all(from_end=True, filter_include=only_users, timeout=60) as subscription:
        node.admin("DELETE", f"/tokens/{name}")
        node.add_user()
        with pytest.raises(UnauthenticatedError, match="revoked"):
            next(subscription)


def one_time_code(key: str) -> str:
    digest = hmac.digest(base64.b32decode(key), (int(time.time()) // 30).to_bytes(8), "sha1")
    return f"{(int.from_bytes(digest[digest[-1] & 15 :][:4]) & 0x7FFFFFFF) % 10**6:06}"


def access_token_of_a_person(node: FeedNode, username: str, password: str) -> str:
    """Sign in for the admin API, enrolling the second factor that it demands."""
    scope, issuer = "openid annalist.admin", f"{node.server.url}/realms/acme"
    node.admin("POST", "/realms/acme/apis", {"name": "annalist.admin"})
    desk = node.admin(
        "POST", "/realms/acme/clients", {"client_id": "desk", "redirect_uris": [CALLBACK], "scope": scope}
    )
    endpoints = requests.get(f"{issuer}/.well-known/openid-configuration", timeout=PATIENCE_SECONDS).json()
    verifier = "v" * 43
    challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("=")
    query = {"client_id": "desk", "redirect_uri": CALLBACK, "response_type": "code", "scope": scope, "acr_values": "2"}
    query |= {"code_challenge": challenge, "code_challenge_method": "S256"}
    visitor = Visitor(node.server.url, f"{endpoints['authorization_endpoint']}?{urlencode(query)}")
    visitor.submit(username=username, password=password)
    visitor.submit(otp=one_time_code(visitor.page.select("#key")[0].get_text().replace(" ", "")))
    visitor.submit()
    visitor.submit(decision="allow")
    code = parse_qs(urlsplit(visitor.url).query)["code"][0]
    form = {"grant_type": "authorization_code", "code": code, "redirect_uri": CALLBACK, "code_verifier": verifier}
    tokens = requests.post(endpoints["token_endpoint"], form, auth=("desk", desk["client_secret"]), timeout=60).json()
    return str(tokens["access_token"])


def test_a_person_reads_the_realms_of_their_roles_until_one_is_withdrawn(
    node: FeedNode, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(node.certificate))
    user = node.add_user(password="a quince tree by the well")
    roles = f"/realms/acme/users/{user['id']}/roles"
    node.admin("PUT", f"{roles}/analyst")
    node.admin("PUT", f"{roles}/pseudonymised_analyst?in=other")
    client = node.connect(access_token_of_a_person(node, user["username"], "a quince tree by the well"))
    with client.subscribe_to_all(include_caught_up=True, timeout=PATIENCE_SECONDS) as subscription:
        events = [as_view(event) for event in until_caught_up(subscription)]
        assert {event["realm"] for event in events} == {"acme", "other"}
        assert ("Alice Tamm" in str(events), "olga" in str(events)) == (True, False)
        node.admin("DELETE", f"{roles}/analyst")
        with pytest.raises(AccessDeniedError, match="withdrawn"):
            list(subscription)
    assert {as_view(event)["realm"] for event in client.read_all()} == {"other"}


def test_an_idle_subscription_ends_when_its_token_expires(node: FeedNode) -> None:
    client = node.connect(node.issue("analyst", lifetime=timedelta(seconds=3))[1])
    with pytest.raises(UnauthenticatedError, match="expired"):
        next(client.subscribe_to_stream("realm-none", timeout=PATIENCE_SECONDS))


def test_one_caller_cannot_take_every_seat(node: FeedNode) -> None:
    wait_until_no_reader_is_left(node)
    client = node.connect(node.issue("analyst")[1])
    with ExitStack() as subscriptions:
        for _ in range(64):
            subscriptions.enter_context(client.subscribe_to_stream("realm-none", stream_position=0))
        with pytest.raises(KurrentDBClientError, match="64 reads and subscriptions open"):
            client.get_stream("realm-acme")
        assert node.connect().get_stream("realm-acme") != ()
    wait_until_no_reader_is_left(node)
    assert client.get_stream("realm-acme") != ()


def test_wrong_tokens_spend_the_same_budget_as_at_the_admin_api(tmp_path: Path) -> None:
    with feed_node(tmp_path) as node:
        stranger = node.connect("wrong")
        for attempt in range(200):
            with pytest.raises(UnauthenticatedError, match="not valid"):
                stranger.get_stream("realm-acme")
            if attempt == 0:
                assert [event["ip"] for event in node.events("type=AdminAuthenticationFailed")] == ["127.0.0.1"]
        with pytest.raises(KurrentDBClientError, match="too many wrong tokens"):
            node.connect().get_stream("realm-acme")
        assert node.call("GET", "/me").status_code == 429
