"""Schemathesis makes requests from the OpenAPI document, and none of them may be answered with a 5xx."""

import json
import subprocess
import sys
from pathlib import Path

from annalist import Annalist

# Most requests name things that exist, or they would all end at the first 404.
CONFIG = """
[parameters]
"path.realm" = "acme"
"path.user" = "alice"
"path.client" = "web"
"""
# These would take away what the other requests need, or make an RSA key for each example.
SPARED = "^(delete_realms_realm_(users_user|clients_client)|post_realms(_realm_(users_user_erase|keys_rotate))?)$"


def fuzz(server: Annalist, folder: Path, config: str, *flags: str) -> None:
    (folder / "openapi.json").write_text(json.dumps(server.admin("/openapi.json").json()))
    (folder / "schemathesis.toml").write_text(config)
    command = [
        *(str(Path(sys.executable).with_name("schemathesis")), "run", "openapi.json"),
        *("--url", f"{server.url}/admin/v1"),
        *("--header", f"Authorization: Bearer {server.env['ANNALIST_ADMIN_TOKEN']}"),
        *("--checks", "not_a_server_error,response_schema_conformance"),
        *("--phases", "fuzzing", "--seed", "1", "--generation-database", "none", "--suppress-health-check", "all"),
        *flags,
    ]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr


def test_no_request_about_a_real_realm_is_a_server_error(server: Annalist, tmp_path: Path) -> None:
    fuzz(server, tmp_path, CONFIG, "--max-examples", "10", "--exclude-operation-id-regex", SPARED)
    changes = server.admin("/events", type="DefinitionAdded,UserChanged", order="newest").json()["events"]
    assert changes[0]["actor"] == "admin:bootstrap", "no request got far enough to change anything"


def test_no_drastic_request_is_a_server_error(server: Annalist, tmp_path: Path) -> None:
    fuzz(server, tmp_path, CONFIG, "--max-examples", "5", "--include-operation-id-regex", SPARED)
