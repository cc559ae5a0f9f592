"""Mails the notices in the outbox. A supplier may get one twice, and none holds a price.

So that none can, a notice quotes nothing that anybody wrote but the auction's title.
"""

import logging
import smtplib
from email.message import EmailMessage
from email.utils import formatdate, make_msgid

from pvcg.service.resources import Resources
from pvcg.storage.database import Row
from pvcg.storage.mails import Kind
from pvcg.storage.tenders import in_utc
from pvcg.transport.smtp import TIMEOUT_SECONDS, MailServer

log = logging.getLogger("pvcg.coordinator")

_CLAIM_SECONDS = 6 * TIMEOUT_SECONDS  # sending one mail takes several exchanges
_SHORTEST_PAUSE, _LONGEST_PAUSE = 5, 900
_GIVE_UP_SECONDS = 3 * 24 * 3600
_PERMANENT = 500  # and higher reply codes
# Each notice's subject, its text, and the page that it leads to.
_NOTICES: dict[Kind, tuple[str, str, str]] = {
    "invitation": (
        "You are invited to supply",
        "Open this link and press Join. It works only once, so do not pass it on.",
        "",
    ),
    "announcement": ("Tender: {title}", "You are invited to bid, until {deadline}.", "tenders"),
    "clarification": (
        "Clarification: {title}",
        "The buyer has posted a clarification. Read it before the deadline, {deadline}.",
        "tenders",
    ),
    "deadline": ("New deadline: {title}", "The tender now takes bids until {deadline}.", "tenders"),
    "removal": ("Removed: {title}", "The buyer has removed you, and given a reason.", "tenders"),
    "cancellation": ("No award: {title}", "The tender has ended without a result.", "statements"),
    "award": ("Result: {title}", "Your statement shows whether you sell anything.", "statements"),
    "settlement": ("Settlement: {title}", "Your statement shows what you are owed.", "statements"),
}


def send_due(resources: Resources) -> None:
    """Send all that is due over one connection, and leave whatever fails for later."""
    url = resources.config.smtp_url
    if not (url and (mail := resources.mails.claim_next(_CLAIM_SECONDS))):
        return
    try:
        with MailServer.at(url.get_secret_value()).connected(resources.tls.current()) as smtp:
            while mail:
                _send(resources, smtp, mail)
                mail = resources.mails.claim_next(_CLAIM_SECONDS)
    except OSError as error:
        if mail:
            _put_off(resources, mail, f"the mail server failed: {error}")


def _send(resources: Resources, smtp: smtplib.SMTP, mail: Row) -> None:
    try:
        if mail.email:  # or else its supplier, or the address, has been removed since
            smtp.send_message(_message(resources, mail))
    except smtplib.SMTPRecipientsRefused as error:
        [(code, _)] = error.recipients.values()
        problem = f"the mail server refused {mail.email}, with the code {code}"
        _put_off(resources, mail, problem, is_final=code >= _PERMANENT)
    else:
        resources.mails.remove(mail)


def _put_off(resources: Resources, mail: Row, problem: str, is_final: bool = False) -> None:
    log.warning("a notice was not mailed: %s", problem, extra={"supplier": mail.name})
    waited = resources.now() - mail.created_at
    if is_final or waited > _GIVE_UP_SECONDS:
        resources.mails.remove(mail, problem)
    else:
        resources.mails.retry(mail, min(max(waited, _SHORTEST_PAUSE), _LONGEST_PAUSE))


def _message(resources: Resources, mail: Row) -> EmailMessage:
    config, (subject, text, page) = resources.config, _NOTICES[mail.kind]
    title, deadline = mail.title or mail.auction_id, mail.closes_at and in_utc(mail.closes_at)
    if mail.sealed_link:
        link = resources.vault.read_secret(mail.sealed_link)
    elif config.public_url:
        link = f"{config.public_url.rstrip('/')}/{page}/{mail.auction_id}"
    else:
        link = f"Sign in where you joined, and look under {page.capitalize()}."
    message = EmailMessage()
    message["From"], message["To"] = config.mail_from, mail.email
    # The library would decode an encoded word in a title, and with it any line break.
    message["Subject"] = subject.format(title=title).replace("=?", "= ?")
    message["Date"] = formatdate(usegmt=True)
    message["Message-ID"] = make_msgid(domain=str(config.mail_from).rpartition("@")[2])
    message["Auto-Submitted"] = "auto-generated"
    body = f"For {mail.name}:\n\n{text.format(deadline=deadline)}\n\n{link}\n"
    message.set_content(body, cte="quoted-printable")
    return message
