"""The protocol's byte formats, as far as the known answers need them."""

import base64
import hashlib
import json

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

NOW = 1_900_000_000
MADE = (
    "Made by tests/vectors/make.py with pyca/cryptography, and no code of ctdap's. Each expected "
    "answer is stated there beside its case, and is not the output of a client."
)


def sha256(*parts):
    return hashlib.sha256(b"".join(parts)).digest()


def fixed(label):
    """32 bytes that stand in for random ones."""
    return sha256(b"known answers: ", label.encode())


def tag(name):
    return b"CT-DAP-v1\0" + name.encode() + b"\0"


def b64(data):
    return base64.b64encode(data).decode()


def line(value):
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def canonical(value):
    """RFC 8785, for objects whose names are ASCII and whose numbers are whole."""
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False, sort_keys=True).encode()


def without(fields, *names):
    return {name: value for name, value in fields.items() if name not in names}


class Key:
    """An Ed25519 key, with its public half as bytes and as the protocol writes it."""

    def __init__(self, seed):
        self.private = Ed25519PrivateKey.from_private_bytes(seed)
        self.public = self.private.public_key().public_bytes_raw()
        self.text = f"ed25519:{self.public.hex()}"

    def sign(self, message):
        return self.private.sign(message)


CUSTODIAN = Key(fixed("custodian"))
STRANGER = Key(fixed("stranger"))


def possession_key(path_id, share):
    return Key(HKDF(SHA256(), 32, path_id, tag("possession")).derive(share))


def split_point(size):
    """The size of the left subtree: the greatest power of two below `size`."""
    return 1 << (size - 1).bit_length() - 1


def root(leaves):
    """RFC 9162, section 2.1.1."""
    if not leaves:
        return sha256()
    if len(leaves) == 1:
        return sha256(b"\0", leaves[0].encode())
    left = split_point(len(leaves))
    return sha256(b"\1", root(leaves[:left]), root(leaves[left:]))


def inclusion(index, leaves):
    """RFC 9162, section 2.1.3.1."""
    if len(leaves) == 1:
        return []
    left = split_point(len(leaves))
    if index < left:
        return [*inclusion(index, leaves[:left]), root(leaves[left:])]
    return [*inclusion(index - left, leaves[left:]), root(leaves[:left])]


def consistency(old_size, leaves, is_whole=True):
    """RFC 9162, section 2.1.4.1."""
    if old_size == 0:
        return []
    if old_size == len(leaves):
        return [] if is_whole else [root(leaves)]
    left = split_point(len(leaves))
    if old_size <= left:
        return [*consistency(old_size, leaves[:left], is_whole), root(leaves[left:])]
    return [*consistency(old_size - left, leaves[left:], False), root(leaves[:left])]


def filler(size, time=NOW - 1000):
    """A log of entries that concern no path. Another `time` gives a log that contradicts it."""
    fields = {"time": time, "event": "token-issued", "transcripts": [], "releases": 0}
    return [line({"index": index, **fields}) for index in range(size)]


def origin(generation=1, key=CUSTODIAN):
    return f"ctdap/{key.public.hex()}/{generation}"


def signature_line(body, name, key=CUSTODIAN, signer=None):
    """One line of a note, with the key id of `key`. A `signer` signs in that key's place."""
    key_id = sha256(name.encode(), b"\n\1", key.public)[:4]
    signature = (signer or key).sign(body.encode())
    return f"\u2014 {name} {b64(key_id + signature)}\n"


def note(body, key=CUSTODIAN):
    name = body.split("\n")[0]
    return f"{body}\n{signature_line(body, name, key)}"


def checkpoint(leaves, generation=1, key=CUSTODIAN):
    return note(f"{origin(generation, key)}\n{len(leaves)}\n{b64(root(leaves))}\n", key)


def checkpoint_fields(leaves, generation=1):
    return {"generation": generation, "size": len(leaves), "root": root(leaves).hex()}


def proof_text(index, hashes, signed_note):
    lines = "".join(f"{b64(step)}\n" for step in hashes)
    return f"c2sp.org/tlog-proof@v1\nindex {index}\n{lines}\n{signed_note}"


def receipt(index, leaves, generation=1, key=CUSTODIAN):
    proof = proof_text(index, inclusion(index, leaves), checkpoint(leaves, generation, key))
    return {"entry": leaves[index], "proof": proof}
