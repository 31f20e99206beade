"""Kits, and the notes that lead from one to the next: "Forwarding" in docs/protocol.md."""

import json
from typing import Any

from cryptography.hazmat.primitives.ciphers.aead import AESGCMSIV
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from formats import (
    CUSTODIAN,
    NOW,
    Key,
    canonical,
    fixed,
    line,
    possession_key,
    sha256,
    tag,
    without,
)
from mnemonic import Mnemonic
from path import CONDITION, HOLDER, OWNER

Json = dict[str, Any]

CREDENTIAL = fixed("credential")[:16]
OTHER_CREDENTIAL = fixed("other credential")[:16]
MADE_AT = NOW - 500


def words_of(data: bytes) -> str:
    return str(Mnemonic("english").to_mnemonic(data))


def salt_of(label: str) -> bytes:
    return fixed(f"{label}: salt")[:16]


def recipient_key(salt: bytes, credential: bytes) -> Key:
    return Key(HKDF(SHA256(), 32, salt, tag("recipient")).derive(credential))


def with_length(text: str) -> bytes:
    return len(text.encode()).to_bytes(2) + text.encode()


def kit_of(label: str, recipient: Key | None = None, domain: str = "estate") -> Json:
    """A well-formed, signed kit. Its artifact is a salt and filler, so no shares would open it."""
    artifact = salt_of(label) + (fixed(f"{label}: 1") + fixed(f"{label}: 2"))[:48]
    path_id = sha256(artifact, with_length("ed25519"), with_length(domain), bytes(4))
    recipient = recipient or recipient_key(salt_of(label), CREDENTIAL)
    commitment = possession_key(path_id, fixed(f"{label}: share"))
    path = {
        "path_id": path_id.hex(),
        "condition": CONDITION | {"recipient": recipient.text},
        "factors": [{"threshold": 1, "holders": [HOLDER | {"commitment": commitment.text}]}],
    }
    return {
        "format": "ctdap-kit-v1",
        "holds": "key",
        "context": {"algorithm": "ed25519", "domain": domain, "index": 0},
        "argon2": {"memory_kib": 65536, "passes": 3, "lanes": 4},
        "passphrase": False,
        "artifact": [words_of(artifact[:32]), words_of(artifact[32:])],
        **path,
        "signature": OWNER.sign(tag("path") + canonical(path)).hex(),
    }


OLD_KIT = kit_of("old")
NEW_KIT = kit_of("new")
OLD_PATH_ID = bytes.fromhex(OLD_KIT["path_id"])


def note_key(path_id: bytes = OLD_PATH_ID, credential: bytes = CREDENTIAL) -> bytes:
    return HKDF(SHA256(), 32, path_id, tag("forward")).derive(credential)


def sealed(plaintext: bytes, key: bytes | None = None) -> bytes:
    nonce = sha256(fixed("note nonce"), plaintext)[:12]
    return nonce + AESGCMSIV(key or note_key()).encrypt(nonce, plaintext, None)


def note_of(kit_text: str, made: int = MADE_AT, key: bytes | None = None) -> bytes:
    return sealed(made.to_bytes(8) + kit_text.encode(), key)


GOOD_NOTE = note_of(line(NEW_KIT))


def followed(name: str, kit_text: str, made: int = MADE_AT) -> Json:
    note = note_of(kit_text, made)
    return {
        "name": name,
        "expect": "follow",
        "note": note.hex(),
        "key": note_key().hex(),
        "nonce": note[:12].hex(),
        "made": made,
        "kit_text": kit_text,
        "kit": json.loads(kit_text),
    }


def flipped(note: bytes, position: int) -> bytes:
    changed = bytearray(note)
    changed[position] ^= 1
    return bytes(changed)


def cases() -> list[Json]:
    text = line(NEW_KIT)
    of_other_words = kit_of("new", recipient_key(salt_of("new"), OTHER_CREDENTIAL))
    of_the_old_salt = kit_of("new", recipient_key(salt_of("old"), CREDENTIAL))
    plain = without(NEW_KIT, "condition", "signature") | {"factors": []}
    ignored = {
        "for another path": note_of(text, key=note_key(path_id=fixed("another path"))),
        "sealed with other words": note_of(text, key=note_key(credential=OTHER_CREDENTIAL)),
        "a flipped bit in the nonce": flipped(GOOD_NOTE, 0),
        "a flipped bit in the date": flipped(GOOD_NOTE, 19),
        "a flipped bit in the tag": flipped(GOOD_NOTE, -1),
        "a byte short": GOOD_NOTE[:-1],
        "too short for a nonce": GOOD_NOTE[:11],
        "too short for a tag": GOOD_NOTE[:27],
        "too short for a date": sealed(bytes(7)),
        "a kit of other words": note_of(line(of_other_words)),
        "a kit with the old kit's recipient": note_of(line(of_the_old_salt)),
        "a kit with no factors": note_of(line(plain)),
    }
    unreadable = {
        "a kit of a later format": note_of(line(NEW_KIT | {"format": "ctdap-kit-v9"})),
        "a kit that is cut off": note_of(text[:-1]),
    }
    return [
        followed("good", text),
        followed("indented, and made later", json.dumps(NEW_KIT, indent=2), MADE_AT + 1),
        followed("another context", line(kit_of("other", domain="tr\u00e9sor")), 2**40),
        followed("a kit with an unknown field", line(NEW_KIT | {"later": 1})),
        *({"name": name, "expect": "ignore", "note": it.hex()} for name, it in ignored.items()),
        *({"name": name, "expect": "warn", "note": it.hex()} for name, it in unreadable.items()),
    ]


def forward() -> Json:
    """The request that leaves the good note with the old kit's holder."""
    signer = recipient_key(salt_of("old"), CREDENTIAL)
    condition_hash = sha256(canonical(OLD_KIT["condition"]))
    nonce = fixed("forward")[:16]
    signed = tag("forward") + OLD_PATH_ID + condition_hash + NOW.to_bytes(8) + nonce
    signed += CUSTODIAN.public + sha256(GOOD_NOTE)
    transcript = {
        "action": "forward",
        "path_id": OLD_PATH_ID.hex(),
        "condition_hash": condition_hash.hex(),
        "timestamp": NOW,
        "nonce": nonce.hex(),
        "custodian": CUSTODIAN.text,
        "attachment": sha256(GOOD_NOTE).hex(),
        "signer": signer.text,
        "signature": signer.sign(signed).hex(),
    }
    return {"transcript": transcript, "note": GOOD_NOTE.hex(), "signed": signed.hex()}
