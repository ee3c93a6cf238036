"""Gives each test module a server with the realm of acme.toml."""

from collections.abc import Iterator

import pytest
from annalist import TESTS, Annalist, serve


@pytest.fixture(scope="module")
def server(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Annalist]:
    with serve(tmp_path_factory.mktemp("data"), "--apply", TESTS / "realms/acme.toml") as running:
        yield running
