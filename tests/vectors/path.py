"""One path at one holder: its transcripts, its share, and the replies about it."""

import hmac

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from formats import (
    CUSTODIAN,
    NOW,
    Key,
    b64,
    canonical,
    filler,
    fixed,
    line,
    possession_key,
    receipt,
    sha256,
    tag,
)

OWNER = Key(fixed("owner"))
RECIPIENT = Key(fixed("recipient"))
SUPERVISOR = Key(fixed("supervisor"))
PATH_ID = fixed("path")
SHARE = fixed("share")
POSSESSION = possession_key(PATH_ID, SHARE)
REPLY_KEY = fixed("reply key")
REPLY_PUBLIC = X25519PrivateKey.from_private_bytes(REPLY_KEY).public_key()
CONTACT = {"email": "ann@example.org", "salt": fixed("salt")[:16].hex()}
CONDITION = {
    "statement": "It is time.",
    "owner": OWNER.text,
    "recipient": RECIPIENT.text,
    "verifiers": [],
    "guardians": [],
    "supervisors": [SUPERVISOR.text],
    "threshold": 0,
    "wait": 600,
    "collect": 600,
    "max_age": 3600,
}
HOLDER = {
    "name": "A",
    "url": "https://custodian.example",
    "identity": CUSTODIAN.text,
    "pins": [f"sha256//{b64(fixed('pin'))}"],
    "commitment": POSSESSION.text,
}
SIGNERS = {"claim": RECIPIENT, "suspend": SUPERVISOR, "resume": SUPERVISOR}
ATTACHMENTS = {
    "enrol": POSSESSION.public,
    "claim": REPLY_PUBLIC.public_bytes_raw(),
    "contact": sha256(bytes.fromhex(CONTACT["salt"]), CONTACT["email"].encode()),
}


def transcript(action, nonce="sent", attachment=None, condition=CONDITION):
    """A signed transcript. `nonce` is a label, and another one makes another transcript."""
    signer = SIGNERS.get(action, OWNER)
    condition_hash = sha256(canonical(condition))
    nonce_bytes = fixed(nonce)[:16]
    names_custodian = action in ("enrol", "claim", "contact", "status")
    attachment = attachment or ATTACHMENTS.get(action)
    signed = tag(action) + PATH_ID + condition_hash + NOW.to_bytes(8) + nonce_bytes
    signed += CUSTODIAN.public if names_custodian else bytes(32)
    signed += attachment or bytes(32)
    fields = {
        "action": action,
        "path_id": PATH_ID.hex(),
        "condition_hash": condition_hash.hex(),
        "timestamp": NOW,
        "nonce": nonce_bytes.hex(),
        "custodian": CUSTODIAN.text if names_custodian else None,
        "attachment": attachment and attachment.hex(),
        "signer": signer.text,
        "signature": signer.sign(signed).hex(),
    }
    return {name: value for name, value in fields.items() if value}


def log_with(event, transcripts=(), **fields):
    """A log of three entries, of which the last is about the path."""
    entry = {
        "index": 2,
        "time": NOW,
        "event": event,
        "path_id": PATH_ID.hex(),
        "transcripts": list(transcripts),
        "releases": 0,
    }
    return [*filler(2), line(entry | fields)]


def reply(leaves, state="dormant", generation=1, key=CUSTODIAN, **fields):
    return {"state": state, "releases": 0, "receipt": receipt(2, leaves, generation, key), **fields}


def possession(state="dormant", releases=0, nonce="sent", key=POSSESSION):
    signed = tag("status") + PATH_ID + fixed(nonce)[:16] + releases.to_bytes(8) + state.encode()
    return key.sign(signed).hex()


def derive(suite, salt, extract_label, secret, expand_label, info, length):
    """HPKE's LabeledExtract and then LabeledExpand, for up to 32 bytes."""
    key = hmac.digest(salt, b"HPKE-v1" + suite + extract_label + secret, "sha256")
    labelled = length.to_bytes(2) + b"HPKE-v1" + suite + expand_label + info
    return hmac.digest(key, labelled + b"\1", "sha256")[:length]


def encrypted(share=SHARE, path_id=PATH_ID):
    """RFC 9180's base mode, written out because a library would choose a random key."""
    sender = X25519PrivateKey.from_private_bytes(fixed("sender"))
    enc = sender.public_key().public_bytes_raw()
    agreed = sender.exchange(REPLY_PUBLIC)
    both = enc + REPLY_PUBLIC.public_bytes_raw()
    shared = derive(b"KEM\x00\x20", b"", b"eae_prk", agreed, b"shared_secret", both, 32)
    suite = b"HPKE\x00\x20\x00\x01\x00\x02"
    context = b"\0"
    for labelled in (b"psk_id_hash", b"info_hash" + tag("share") + path_id):
        context += hmac.digest(b"", b"HPKE-v1" + suite + labelled, "sha256")
    key = derive(suite, shared, b"secret", b"", b"key", context, 32)
    nonce = derive(suite, shared, b"secret", b"", b"base_nonce", context, 12)
    return {"enc": enc.hex(), "ciphertext": AESGCM(key).encrypt(nonce, share, None).hex()}
