"""Authlib's OpenID client signs a user in."""

from typing import Any

import pytest
from annalist import Annalist
from authlib.integrations.base_client import BaseApp, FrameworkIntegration, OAuth2Mixin, OAuthError, OpenIDMixin
from authlib.integrations.requests_client import OAuth2Session
from visitor import Visitor

CALLBACK = "https://portal.example/callback"


class Portal(OAuth2Mixin, OpenIDMixin, BaseApp):
    """What Authlib's Flask and Django clients are made of, less the web framework."""

    client_cls = OAuth2Session


@pytest.fixture
def portal(server: Annalist) -> Any:
    return Portal(
        FrameworkIntegration("acme"),
        client_id="web",
        client_secret="web-secret-0123456789abcdefghijklmnopqrs",
        server_metadata_url=f"{server.url}/realms/acme/.well-known/openid-configuration",
        client_kwargs={"scope": "openid profile email", "code_challenge_method": "S256"},
    )


def test_a_user_signs_in_and_the_tokens_are_refreshed(server: Annalist, portal: Any) -> None:
    request = portal.create_authorization_url(CALLBACK)
    visitor = Visitor(server.url, request["url"])
    visitor.submit(username="alice", password="plum tree on the north wall")
    visitor.submit(decision="allow")

    checks = {"state": request["state"], "code_verifier": request["code_verifier"]}
    token = portal.fetch_access_token(CALLBACK, authorization_response=visitor.url, **checks)
    identity = portal.parse_id_token(token, request["nonce"])
    claims = portal.userinfo(token=token)
    assert (claims["sub"], claims["email"]) == (identity["sub"], "alice@acme.example")

    refresh = {"grant_type": "refresh_token", "refresh_token": token["refresh_token"]}
    assert portal.userinfo(token=portal.fetch_access_token(**refresh))["sub"] == identity["sub"]
    with pytest.raises(OAuthError, match="invalid_grant"):
        portal.fetch_access_token(**refresh)
