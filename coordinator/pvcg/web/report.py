"""One self-contained HTML file that explains an auction."""

import base64
import hashlib
from typing import TYPE_CHECKING

from markupsafe import Markup

from pvcg.auction.view import AuctionView
from pvcg.web.figures import Owed, view_context
from pvcg.web.render import STATIC, render

if TYPE_CHECKING:  # a program's report does not wait for the server's libraries to load
    from pvcg.service.settlement import Settlement


def render_report(
    view: AuctionView, settlement: "Settlement | None" = None, owed: Owed | None = None
) -> str:
    css = (STATIC / "style.css").read_text("utf-8")
    script = "".join((STATIC / name).read_text("utf-8") for name in ("tables.js", "tips.js"))
    policy = (
        f"default-src 'none'; img-src data:; style-src {_hash(css)}; script-src {_hash(script)}"
    )
    own = {"css": Markup(css), "script": Markup(script), "policy": policy}
    return render("report.html", settlement=settlement, **own, **view_context(view, owed=owed))


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
