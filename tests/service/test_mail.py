"""Notices, sent to a real SMTP server that each test starts on this machine."""

import email
import email.policy
import re
import socket
import ssl
from contextlib import contextmanager

import pytest
import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from pvcg.service import mailing
from pvcg.service.config import load_config
from pvcg.storage.tables import mails
from pvcg.transport import smtp
from pvcg_shared.errors import InputError
from pvcg_shared.invitations import Invitation
from tests.support.coordinators import LocalCoordinator, bearer
from tests.support.tenders import close, later, table, wheat

SETTINGS = {"mail_from": "buyer@example.com", "public_url": "https://auctions.example.com"}


class Mailbox(list):
    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("unknown"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@contextmanager
def serving(port, **options):
    box = Mailbox()
    server = Controller(box, "127.0.0.1", port, server_hostname="mail", ready_timeout=60, **options)
    server.start()
    try:
        yield box
    finally:
        server.stop()


def test_each_step_of_a_tender_is_mailed_without_a_price(database_url, port):
    url = f"smtp://127.0.0.1:{port}"
    with serving(port) as box, LocalCoordinator(database_url, smtp_url=url, **SETTINGS) as local:
        local.post("suppliers", {"name": "no address"})
        local.post("invitations", {"name": "Mühle", "email": "mill@example.com"})
        mailing.send_due(local.resources)
        link = re.search(r"https://\S+", box[0].get_content())[0]
        joined = local.post("join", {}, headers=bearer(Invitation.decode(link).secret))
        title = "Blé =?utf-8?q?=0ABcc:_x@example.com?="
        terms = wheat(["Mühle", "no address"], closes_at=later(), max_price=47.25, title=title)
        key = local.post("auctions", terms)["id"]
        bid = table([20], [31.5])
        local.call("PUT", f"tenders/{key}/bid", bid, headers=bearer(joined["credential"]))
        local.post(f"auctions/{key}/clarifications", {"text": "We paid 38.75 last year"})
        local.post(f"auctions/{key}/postpone", {"closes_at": later(7200)})
        close(local, key)
        local.settle_in_full(key)
        mailing.send_due(local.resources)
        assert local.resources.mails.count() == 0
    subjects = [mail["Subject"].partition(":")[0] for mail in box[1:]]
    assert subjects == ["Tender", "Clarification", "New deadline", "Result", "Settlement"]
    assert {(mail["To"], mail["Bcc"]) for mail in box} == {("mill@example.com", None)}
    for text in (mail.get_content() for mail in box[1:]):
        assert key in text and not re.search(r"47\.25|31\.5|38\.75|945", text.replace(key, ""))


def test_mail_waits_for_a_dead_server_and_a_wrong_address_holds_nothing_up(tmp_path, port):
    url = f"smtp://127.0.0.1:{port}"
    with LocalCoordinator(f"sqlite:///{tmp_path}/pvcg.db", smtp_url=url, **SETTINGS) as local:
        for name in ("unknown", "farm"):
            invited = local.post("invitations", {"name": name, "email": f"{name}@example.com"})
        mailing.send_due(local.resources)
        with local.resources.database.write() as connection:
            waiting = connection.execute(mails.update().values(due_at=0).returning(mails)).all()
        assert len(waiting) == 2 and invited["link"] not in repr(waiting)
        with serving(port) as box:
            mailing.send_due(local.resources)
        assert [mail["To"] for mail in box] == ["farm@example.com"]
        assert local.get("events")["items"][0]["action"] == "gave up a mail"
        assert local.resources.mails.count() == 0


@pytest.mark.filterwarnings("ignore:Session.login_data")
@pytest.mark.parametrize("has_tls", [True, False])
def test_a_password_goes_to_another_host_only_encrypted(tmp_path, port, monkeypatch, has_tls):
    monkeypatch.setattr(smtp, "is_loopback", lambda host: False)
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(ca_file := tmp_path / "ca.pem")
    passwords = []

    def authenticate(server, session, envelope, mechanism, given):
        passwords.append(given.password)
        return AuthResult(success=True)

    server = {"tls_context": tls} if has_tls else {"auth_require_tls": False}
    settings = SETTINGS | {"smtp_url": f"smtp://me:a%2Fb@127.0.0.1:{port}", "ca_file": ca_file}
    with (
        serving(port, authenticator=authenticate, **server) as box,
        LocalCoordinator(f"sqlite:///{tmp_path}/pvcg.db", **settings) as local,
    ):
        local.post("invitations", {"name": "farm", "email": "farm@example.com"})
        mailing.send_due(local.resources)
    assert (passwords, len(box)) == (([b"a/b"], 1) if has_tls else ([], 0))


def test_without_a_server_nothing_is_queued_and_an_address_must_be_one(local):
    invited = local.post("invitations", {"name": "farm", "email": "farm@example.com"})
    local.post("auctions", wheat(["farm"], closes_at=later()))
    assert invited["mailed_to"] is None and local.resources.mails.count() == 0
    for wrong in ("farm", "a@example.com, b@example.com", "a@example.com\nBcc: b@example.com"):
        local.post("invitations", {"name": "mill", "email": wrong}, status=422)


@pytest.mark.parametrize("url", ["host", "http://host:25", "smtp://me:se/cret@host", "smtp://"])
def test_a_wrong_server_address_is_refused_without_quoting_it(url):
    with pytest.raises(InputError, match="smtp_url") as refusal:
        load_config(smtp_url=url, **SETTINGS)
    assert "cret" not in str(refusal.value)
