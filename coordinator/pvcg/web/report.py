"""Self-contained HTML files that explain an auction or a valuation."""

import base64
import hashlib
from typing import TYPE_CHECKING, Any

from markupsafe import Markup

from pvcg.auction.view import AuctionView
from pvcg.valuation import wording
from pvcg.valuation.saved import SavedValuation
from pvcg.web.figures import Owed, data_uri, view_context
from pvcg.web.render import STATIC, render

if TYPE_CHECKING:  # a program's report does not wait for the server's libraries to load
    from pvcg.service.replies import Settlement


def render_report(
    view: AuctionView, settlement: "Settlement | None" = None, owed: Owed | None = None
) -> str:
    return _standalone("report.html", settlement=settlement, **view_context(view, owed=owed))


def render_valuation(valuation: SavedValuation) -> str:
    from pvcg.charts import pilots  # matplotlib is slow to load
    from pvcg.charts import valuation as charts

    return _standalone(
        "valuation.html",
        valuation=valuation,
        whole=wording.whole_worth(valuation),
        accuracy=wording.accuracy(valuation),
        outlook=wording.outlook(valuation),
        shown=wording.money(valuation),
        count="{:,.0f}".format,
        chart=lambda kind: data_uri((vars(pilots) | vars(charts))[kind](valuation)),
    )


def _standalone(template: str, **context: Any) -> str:
    css = (STATIC / "style.css").read_text("utf-8")
    scripts = "tables.js", "times.js", "tips.js", "print.js"
    script = "".join((STATIC / name).read_text("utf-8") for name in scripts)
    policy = (
        f"default-src 'none'; img-src data:; style-src {_hash(css)}; script-src {_hash(script)}"
    )
    own = {"css": Markup(css), "script": Markup(script), "policy": policy}
    return render(template, **own, **context)


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
