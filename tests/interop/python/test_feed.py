"""KurrentDB's Python client reads, filters, subscribes and resumes."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from uuid import uuid4

import pytest
from annalist import PATIENCE_SECONDS
from feed_node import FeedNode, as_view, feed_node, until_caught_up
from kurrentdbclient import Checkpoint, NewEvent, RecordedEvent, StreamState
from kurrentdbclient.exceptions import KurrentDBClientError, NotFoundError

MORE_THAN_A_PAGE = 300


@pytest.fixture(scope="module")
def node(tmp_path_factory: pytest.TempPathFactory) -> Iterator[FeedNode]:
    with feed_node(tmp_path_factory.mktemp("feed")) as running:
        users = "".join(f'[[users]]\nusername = "user{number}"\n' for number in range(MORE_THAN_A_PAGE))
        running.admin("POST", "/apply", {"file": f'[realm]\nname = "crowd"\n{users}'})
        yield running


def positions(events: Iterable[RecordedEvent]) -> list[int]:
    return [event.commit_position for event in events]


def rename(node: FeedNode, user_id: str) -> None:
    node.admin("PATCH", f"/realms/acme/users/{user_id}", {"claims": {"name": uuid4().hex}})


def test_all_holds_what_the_admin_api_shows(node: FeedNode) -> None:
    expected = node.events()
    events = list(node.connect().read_all(limit=len(expected)))
    assert len(expected) > MORE_THAN_A_PAGE
    assert [as_view(event) for event in events] == expected
    for event, view in zip(events, expected, strict=True):
        assert (str(event.id), event.type, event.stream_name) == (view["id"], view["type"], view["stream"])
        assert (event.commit_position, event.stream_position) == (view["position"], view["revision"])
        assert event.recorded_at is not None
        assert abs(event.recorded_at - datetime.fromisoformat(view["time"])).total_seconds() < 0.001


def test_all_is_read_from_any_point_in_both_directions(node: FeedNode) -> None:
    client = node.connect()
    assert positions(client.read_all(commit_position=5, limit=3)) == [5, 6, 7]
    assert positions(client.read_all(commit_position=5, backwards=True)) == [4, 3, 2, 1]
    backwards = positions(client.read_all(backwards=True))
    assert backwards == list(range(backwards[0], 0, -1))
    assert client.get_commit_position() > backwards[0] > MORE_THAN_A_PAGE
    assert positions(client.read_all(commit_position=2**63)) == []


def test_a_stream_is_read_from_any_point_in_both_directions(node: FeedNode) -> None:
    client, user = node.connect(scheme="kurrentdb+discover"), node.add_user()["id"]
    for _ in range(3):
        rename(node, user)

    def revisions(start: int | None = None, backwards: bool = False, limit: int = 100) -> list[int]:
        events = client.get_stream(f"user-{user}", stream_position=start, backwards=backwards, limit=limit)
        return [event.stream_position for event in events]

    assert (revisions(), revisions(2), revisions(1, limit=1), revisions(9)) == ([0, 1, 2, 3], [2, 3], [1], [])
    assert revisions(backwards=True) == revisions(2**63, backwards=True) == [3, 2, 1, 0]
    assert revisions(1, backwards=True) == [1, 0]
    assert client.get_current_version(f"user-{user}") == 3
    assert client.get_current_version("user-nobody") == StreamState.NO_STREAM
    with pytest.raises(NotFoundError):
        client.get_stream("user-nobody")


def test_filters_choose_by_type_or_stream_and_count_what_passes(node: FeedNode) -> None:
    client, everything = node.connect(), node.events()

    def read(*include: str, by_stream: bool = False, by_prefix: bool = False) -> list[int]:
        return positions(
            client.read_all(filter_include=include, filter_by_stream_name=by_stream, filter_by_prefix=by_prefix)
        )

    clients = [event["position"] for event in everything if event["stream"].startswith("client-")]
    realms = [event["position"] for event in everything if event["type"] == "RealmCreated"]
    assert (len(clients) >= 4, len(realms)) == (True, 3)
    assert read("client-.*", by_stream=True) == read("client-", by_stream=True, by_prefix=True) == clients
    assert read("$idx-ce-client", by_stream=True, by_prefix=True) == clients
    assert read("RealmCreated") == read("$idx-et-RealmCreated", by_stream=True, by_prefix=True) == realms
    assert positions(client.read_all(filter_include=["RealmCreated"], backwards=True, limit=2)) == realms[:0:-1]
    types = {event.type for event in client.read_all(filter_exclude=["User.*", "AuditRead"])}
    assert ("RealmCreated" in types, "UserCreated" in types, "AuditRead" in types) == (True, False, False)


def test_a_subscription_catches_up_goes_live_and_resumes_without_gap_or_repeat(node: FeedNode) -> None:
    client = node.connect()
    with client.subscribe_to_all(include_caught_up=True, timeout=PATIENCE_SECONDS) as subscription:
        received = until_caught_up(subscription)
        live = node.add_user()["id"]
        while received[-1].stream_name != f"user-{live}":
            received.append(next(subscription))
    missed, last = node.add_user()["id"], received[-1].commit_position
    with client.subscribe_to_all(commit_position=last, include_caught_up=True, timeout=PATIENCE_SECONDS) as resumed:
        received += until_caught_up(resumed)
    assert positions(received) == list(range(1, len(received) + 1))
    assert f"user-{missed}" in [event.stream_name for event in received]


def test_checkpoints_let_a_narrow_subscription_resume(node: FeedNode) -> None:
    client = node.connect()
    with client.subscribe_to_all(
        filter_include=["RealmCreated"], include_checkpoints=True, include_caught_up=True, timeout=PATIENCE_SECONDS
    ) as subscription:
        checkpoints = positions(event for event in until_caught_up(subscription) if isinstance(event, Checkpoint))
    assert checkpoints[:2] == [150, 300]
    node.admin("POST", "/apply", {"file": '[realm]\nname = "late"\n'})
    with client.subscribe_to_all(
        commit_position=checkpoints[-1], filter_include=["RealmCreated"], timeout=PATIENCE_SECONDS
    ) as resumed:
        assert next(resumed).stream_name == "realm-late"


def test_subscriptions_start_at_the_end_after_a_revision_or_before_the_stream_exists(node: FeedNode) -> None:
    client, user = node.connect(), node.add_user()["id"]
    rename(node, user)
    with (
        client.subscribe_to_all(from_end=True, filter_include=["User.*"], timeout=PATIENCE_SECONDS) as all_new,
        client.subscribe_to_stream(f"user-{user}", from_end=True, timeout=PATIENCE_SECONDS) as new,
        client.subscribe_to_stream(f"user-{user}", stream_position=0, timeout=PATIENCE_SECONDS) as later,
        client.subscribe_to_stream("realm-future", timeout=PATIENCE_SECONDS) as waiting,
    ):
        rename(node, user)
        node.admin("POST", "/apply", {"file": '[realm]\nname = "future"\n'})
        assert [next(each).stream_position for each in (all_new, new, later, later, waiting)] == [2, 2, 1, 2, 0]


@pytest.mark.parametrize(
    ("expression", "fault"),
    [
        ("(", "cannot be used"),
        (r"\w{9000}", "cannot be used"),
        (r"(?=.)(.*)*(.*)*(.*)*\1!", "look-around"),
        ("x" * 5000, "may have 4096 bytes"),
    ],
    ids=["malformed", "too large", "lookahead", "too long"],
)
def test_an_unusable_filter_is_refused_with_its_cause(node: FeedNode, expression: str, fault: str) -> None:
    with pytest.raises(KurrentDBClientError, match=fault):
        list(node.connect().read_all(filter_include=[expression]))


def test_what_cannot_be_served_is_refused_with_its_cause(node: FeedNode) -> None:
    client = node.connect()
    with pytest.raises(KurrentDBClientError, match="past the end of the log"):
        client.subscribe_to_all(commit_position=10**9)
    with pytest.raises(KurrentDBClientError, match="with a filter"):
        client.subscribe_to_stream("$ce-user")
    with pytest.raises(KurrentDBClientError, match="1 to 512 bytes"):
        client.get_stream("user-\0")
    with pytest.raises(KurrentDBClientError, match="read-only"):
        client.append_event("note-1", event=NewEvent("Noted", b"{}"), current_version=StreamState.ANY)
