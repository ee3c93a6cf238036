"""An application on pysaml2. Its folder has idp.xml, key.pem and certificate.pem.

Usage: application.py PORT FOLDER BINDING, where BINDING is Redirect or POST.
"""

# pysaml2 has no types, and the linters do not install it.
# mypy: disable-error-code="import-not-found"

import json
import os
import secrets
import sys
import traceback
from http.cookies import SimpleCookie
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from saml2 import BINDING_HTTP_POST, BINDING_HTTP_REDIRECT
from saml2.client import Saml2Client
from saml2.config import SPConfig
from saml2.metadata import entity_descriptor
from saml2.response import StatusNoPassive
from saml2.sigver import verify_redirect_signature
from saml2.xml.schema import validate
from saml2.xmldsig import DIGEST_SHA256, SIG_RSA_SHA256

PORT, FOLDER, BINDING_NAME = sys.argv[1:]
URL = f"http://127.0.0.1:{PORT}"
COOKIE = f"session-{PORT}"
BINDING = {"Redirect": BINDING_HTTP_REDIRECT, "POST": BINDING_HTTP_POST}[BINDING_NAME]
ALGORITHMS = {"sign_alg": SIG_RSA_SHA256, "digest_alg": DIGEST_SHA256}
KEYS = {"key_file": "key.pem", "cert_file": "certificate.pem"}

os.chdir(FOLDER)
# Against the specification's own schemas, which come with the library.
validate(Path("idp.xml").read_text())
SERVICE = {
    "endpoints": {
        "assertion_consumer_service": [(f"{URL}/saml/postResponse", BINDING_HTTP_POST)],
        "single_logout_service": [(f"{URL}/saml/logout", BINDING)],
    },
    "allow_unsolicited": True,
    "authn_requests_signed": True,
    "logout_requests_signed": True,
    "logout_responses_signed": True,
    "want_assertions_signed": True,
    "want_response_signed": True,
    "signing_algorithm": SIG_RSA_SHA256,
    "digest_algorithm": DIGEST_SHA256,
}
config = SPConfig().load(
    {
        "entityid": f"{URL}/saml/metadata",
        "service": {"sp": SERVICE},
        "metadata": {"local": ["idp.xml"]},
        "preferred_binding": {"single_logout_service": [BINDING]},
        "allow_unknown_attributes": True,
        "encryption_keypairs": [KEYS],
        **KEYS,
    }
)
client = Saml2Client(config)
[IDP] = client.metadata.identity_providers()
sessions: dict[str, Any] = {}
# Where to go once a request is answered, by the request's ID.
outstanding: dict[str, str] = {}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.route(urlsplit(self.path).query, BINDING_HTTP_REDIRECT)

    def do_POST(self) -> None:
        self.route(self.rfile.read(int(self.headers["content-length"])).decode(), BINDING_HTTP_POST)

    def route(self, parameters: str, binding: str) -> None:
        fields = dict(parse_qsl(parameters))
        cookie = SimpleCookie(self.headers["cookie"]).get(COOKIE)
        session = sessions.get(cookie.value) if cookie else None
        try:
            match urlsplit(self.path).path:
                case "/saml/metadata":
                    self.answer(200, str(entity_descriptor(config)))
                case "/saml/login":
                    self.log_in(fields)
                case "/saml/postResponse":
                    self.consume(fields)
                case "/saml/logout" if "ReturnTo" in fields:
                    self.log_out(session, fields["ReturnTo"])
                case "/saml/logout":
                    self.hear_of_logout(session, fields, binding)
                case _ if session and session["name_id"] in client.users.subjects():
                    person = {"nameId": session["name_id"].text, "attributes": session["ava"]}
                    self.answer(200, json.dumps(person).replace("<", "\\u003c"))
                case _:
                    self.answer(200, "null")
        except Exception as error:
            traceback.print_exc()
            self.answer(403, repr(error))

    def log_in(self, fields: dict[str, str]) -> None:
        names = {"ForceAuthn": "force_authn", "IsPassive": "is_passive"}
        flags = {name: fields[field] for field, name in names.items() if field in fields}
        request_id, message = client.prepare_for_authenticate(
            relay_state=fields["ReturnTo"], binding=BINDING, sign=True, **flags
        )
        outstanding[request_id] = fields["ReturnTo"]
        self.send(message)

    def consume(self, fields: dict[str, str]) -> None:
        headers = {"location": fields.get("RelayState", "/")}
        validate(client.unravel(fields["SAMLResponse"], BINDING_HTTP_POST).decode())
        try:
            response = client.parse_authn_request_response(fields["SAMLResponse"], BINDING_HTTP_POST, outstanding)
        except StatusNoPassive:
            pass
        else:
            if response.in_response_to:
                del outstanding[response.in_response_to]
            token = secrets.token_hex()
            sessions[token] = response.session_info()
            headers["set-cookie"] = f"{COOKIE}={token}; Path=/"
        self.answer(303, "", headers)

    def log_out(self, session: Any, return_to: str) -> None:
        earlier = set(client.state)
        _, message = client.global_logout(session["name_id"], **ALGORITHMS)[IDP]
        [request_id] = set(client.state) - earlier
        outstanding[request_id] = return_to
        self.send(message)

    def hear_of_logout(self, session: Any, fields: dict[str, str], binding: str) -> None:
        message = fields.get("SAMLRequest") or fields["SAMLResponse"]
        validate(client.unravel(message, binding).decode())
        # The library leaves the signature of a query to the application.
        if binding == BINDING_HTTP_REDIRECT:
            certificates = [certificate for _, certificate in client.metadata.certs(IDP, "idpsso")]
            assert any(verify_redirect_signature(fields, client.sec.sec_backend, it) for it in certificates)
        if "SAMLRequest" in fields:
            relay_state = fields.get("RelayState")
            name_id = session["name_id"]
            self.send(client.handle_logout_request(message, name_id, binding, relay_state=relay_state, **ALGORITHMS))
        else:
            response = client.parse_logout_request_response(message, binding)
            client.handle_logout_response(response)
            self.answer(303, "", {"location": outstanding.pop(response.in_response_to)})

    def send(self, message: dict[str, Any]) -> None:
        """Answers with a redirect or a form that the library made."""
        self.answer(message["status"], "".join(message["data"]), dict(message["headers"]))

    def answer(self, status: int, body: str, headers: dict[str, str] | None = None) -> None:
        self.send_response(status)
        for name, value in (headers or {}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        """Only errors are logged."""


server = HTTPServer(("127.0.0.1", int(PORT)), Handler)
print("listening", flush=True)
server.serve_forever()
