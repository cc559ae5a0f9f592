"""One self-contained HTML file that explains an auction."""

import base64
import hashlib

from markupsafe import Markup

from coordinator.auctions.settlement import Settlement
from coordinator.auctions.story import Story
from coordinator.web.figures import story_context
from coordinator.web.render import STATIC, render


def render_report(story: Story, settlement: Settlement | None = None) -> str:
    css, script = ((STATIC / name).read_text("utf-8") for name in ("style.css", "tables.js"))
    policy = (
        f"default-src 'none'; img-src data:; style-src {_hash(css)}; script-src {_hash(script)}"
    )
    own = {"css": Markup(css), "script": Markup(script), "policy": policy}
    return render("report.html", settlement=settlement, **own, **story_context(story))


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
