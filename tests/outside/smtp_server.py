"""An SMTP server on loopback that wants a login, and appends each message to mail.jsonl."""

import email
import email.policy
import json
import logging
import pathlib
import signal
import ssl
import sys

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult


def keep(message):
    with open("mail.jsonl", "a") as mailbox:
        print(json.dumps(message), file=mailbox)


class Keeper:
    async def handle_DATA(self, server, session, envelope):
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        kept = {"to": envelope.rcpt_tos, "subject": message["subject"], "body": message.get_content()}
        keep(kept)
        return "250 OK"


def check_login(server, session, envelope, mechanism, data):
    return AuthResult(success=(data.login, data.password) == (b"notices", b"letmein"))


logging.disable()
port, mode = sys.argv[1:]
tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
tls.load_cert_chain("server.pem", "server.key")
options = {
    "starttls": {"tls_context": tls, "require_starttls": True, "auth_required": True},
    "implicit": {"ssl_context": tls, "auth_require_tls": False},
    "plain": {"auth_require_tls": False},
}[mode]
Controller(Keeper(), hostname="127.0.0.1", port=int(port), authenticator=check_login, ready_timeout=60, **options).start()
pathlib.Path("listening").touch()
signal.pause()
