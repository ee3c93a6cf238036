"""scim2-tester builds its models from the SCIM server's own schemas, and finds no fault in any attribute."""

import json

import httpx2
from annalist import PATIENCE_SECONDS, Annalist
from scim2_client.engines.httpx2 import SyncSCIMClient
from scim2_tester import Status, check_server

PASSED = {Status.SUCCESS, Status.COMPLIANT, Status.ACCEPTABLE}
CHANGES = {"crud:create", "crud:read", "crud:update", "crud:delete", "patch:add", "patch:replace", "patch:remove"}


def test_every_check_passes(server: Annalist) -> None:
    issued = server.cli("tokens", "issue", "hr", "--owner", "IT", "--role", "provisioner", "--realm", "acme", "--json")
    with httpx2.Client(
        base_url=f"{server.url}/realms/acme/scim/v2",
        headers={"Authorization": f"Bearer {json.loads(issued)['token']}"},
        timeout=PATIENCE_SECONDS,
        trust_env=False,
    ) as http:
        results = check_server(SyncSCIMClient(http), seed=1)

    faults = [result for result in results if result.status not in PASSED | {Status.SKIPPED}]
    assert not faults, "\n".join(f"{it.status.name} {it.resource_type} {it.title}: {it.reason}" for it in faults)
    # The tester skips what discovery does not offer.
    for kind in ["User", "Group"]:
        passed = {tag for it in results if it.resource_type == kind and it.status in PASSED for tag in it.tags}
        assert passed >= CHANGES
