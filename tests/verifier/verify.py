"""Recompute an Annalist log's root from its admin API, using only docs/log-format.md.

Usage: ANNALIST_URL=... ANNALIST_ADMIN_TOKEN=... python3 verify.py [VERIFIER_KEY]

With a verifier key it also checks the checkpoint's signature, which needs the `openssl` command.
"""

import base64
import hashlib
import itertools
import json
import os
import subprocess
import sys
import tempfile
import urllib.request
from collections.abc import Iterable, Iterator
from pathlib import Path

# RFC 8410: what comes before the key in an Ed25519 SubjectPublicKeyInfo.
ED25519_PREFIX = bytes.fromhex("302a300506032b6570032100")


def sha256(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def fetch(path: str) -> str:
    url = f"{os.environ['ANNALIST_URL'].rstrip('/')}/admin/v1/log/{path}"
    request = urllib.request.Request(url)
    request.add_unredirected_header("Authorization", f"Bearer {os.environ['ANNALIST_ADMIN_TOKEN']}")
    with urllib.request.urlopen(request, timeout=60) as response:
        body: bytes = response.read()
    return body.decode()


def bodies() -> Iterator[bytes]:
    after = 0
    while after is not None:
        page = json.loads(fetch(f"entries?after={after}&limit=1000"))
        yield from map(base64.b64decode, page["entries"])
        after = page["next"]


def root_of(leaves: Iterable[bytes]) -> bytes:
    subtrees: list[bytes] = []
    for position, body in enumerate(leaves, 1):
        event = json.loads(body)
        if (event["v"], event["position"]) != (1, position):
            sys.exit(f"position {position} holds another event, or one of an unknown format")
        subtrees.append(sha256(b"\x00" + body))
        for _ in range((position & -position).bit_length() - 1):
            subtrees[-2:] = [sha256(b"\x01" + subtrees[-2] + subtrees[-1])]
    while len(subtrees) > 1:
        subtrees[-2:] = [sha256(b"\x01" + subtrees[-2] + subtrees[-1])]
    return subtrees[0] if subtrees else sha256(b"")


def is_signed(checkpoint: str, verifier_key: str) -> bool:
    origin, key_id, encoded_key = verifier_key.strip().split("+", 2)
    text, signers = checkpoint.rsplit("\n\n", 1)
    lines = [line.split(" ") for line in signers.splitlines()]
    signed = [base64.b64decode(encoded) for _, name, encoded in lines if name == origin]
    ours = [signature[4:] for signature in signed if signature[:4].hex() == key_id]
    if not ours or not text.startswith(f"{origin}\n"):
        return False
    with tempfile.TemporaryDirectory() as directory:
        Path(directory, "key").write_bytes(ED25519_PREFIX + base64.b64decode(encoded_key)[1:])
        Path(directory, "text").write_bytes(f"{text}\n".encode())
        Path(directory, "signature").write_bytes(ours[0])
        command = ["openssl", "pkeyutl", "-verify", "-pubin", "-keyform", "DER", "-inkey", "key"]
        command += ["-rawin", "-in", "text", "-sigfile", "signature"]
        return subprocess.run(command, cwd=directory, capture_output=True, check=False).returncode == 0


def main() -> None:
    checkpoint = fetch("checkpoint")
    if len(sys.argv) > 1 and not is_signed(checkpoint, sys.argv[1]):
        sys.exit("the checkpoint is not signed by that key")
    _, size, root = checkpoint.splitlines()[:3]
    computed = base64.b64encode(root_of(itertools.islice(bodies(), int(size)))).decode()
    if computed != root:
        sys.exit(f"the entries have the root {computed}, and the checkpoint says {root}")
    print(size, root)


if __name__ == "__main__":
    main()
