"""Runs an agent: listening for the coordinator's calls, or dialling out to it."""

import asyncio
import contextlib
import os
import signal
import threading
from pathlib import Path

from pvcg_shared.errors import InputError
from pvcg_shared.health import note_address
from pvcg_shared.invitations import Invitation
from pvcg_shared.serving import prepare_process, serve_app
from pvcg_shared.tables.cells.text import decode, read_bytes
from pvcg_supplier import dialling
from pvcg_supplier.contact import membership_to_dial
from pvcg_supplier.remote import Remote
from pvcg_supplier.settings import SupplierSettings


def listen(settings: SupplierSettings) -> None:
    from pvcg_supplier.app import Hosted, create_app

    if settings.token is None:
        raise InputError("token is required: set PVCG_SUPPLIER_TOKEN, or token in the file")
    prepare_process()
    hosted = Hosted(settings.agent(), settings.token)
    # On the loop that will serve, to which an async function may tie its connections.
    serve_app(create_app(lambda _: hosted), settings, first=hosted.agent.try_function)


def dial_out(settings: SupplierSettings) -> None:
    invitation = _read_invitation(settings.invitation) if settings.invitation else None
    prepare_process(plain_logs=True)
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        keep_dialling(settings, invitation)


def _read_invitation(text: str) -> Invitation:
    """The invitation, its link, or the name of a file that holds either."""
    if os.path.isfile(text):  # unlike pathlib, it bears with a name that is too long
        text = decode(read_bytes(Path(text)), text)
    return Invitation.decode(text)


def keep_dialling(settings: SupplierSettings, invitation: Invitation | None = None) -> None:
    agent = settings.agent()
    with asyncio.Runner() as runner:
        runner.run(agent.try_function())  # first, so that a broken one wastes no invitation
        member = membership_to_dial(settings, invitation)
        note_address()
        with contextlib.closing(Remote(member)) as remote:
            dialling.Dialler(agent, remote, runner).run()
