"""Which charts a view has. Pages show them as images, so nothing in a chart can act as markup."""

import base64
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from pvcg.auction.items.listing import MOST_BIDDERS
from pvcg.auction.result import ItemResult, SupplierResult, asked_anything
from pvcg.auction.view import AuctionView
from pvcg.web.awards import good_name
from pvcg_shared.errors import NotFoundError

if TYPE_CHECKING:
    from pvcg.service.replies import AuctionSummary, AwardState

Kind = Literal["trajectories", "market", "split", "payments", "reports"]
_ROUNDING = 1e-9
_IN_GIVEN_ORDER = 25  # rows, which is one page of a table


def draw(view: AuctionView, kind: Kind, name: str = "") -> str:
    from pvcg.charts import auction  # matplotlib is slow to load

    if view.terms.items and kind not in ("split", "payments"):
        raise NotFoundError("an auction of several items has no curves to draw")
    if view.model is None or (view.result is None and kind in ("split", "payments")):
        raise NotFoundError("this chart has nothing to show yet")
    if view.result and kind in ("split", "payments"):
        return (auction.split if kind == "split" else auction.payments)(view.result, view.terms)
    if kind != "reports":
        return (auction.market if kind == "market" else auction.trajectories)(view)
    if name not in view.columns:
        raise NotFoundError(f"there is no fitted curve for {name!r}")
    fitted = view.model.costs[view.columns.index(name)]
    return auction.reports(
        *view.reports(name), fitted, view.quantities.get(name, 0), name, view.terms, view.lot(name)
    )


def data_uri(svg: str) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _embedded(view: AuctionView, kind: Kind, name: str = "") -> str:
    return data_uri(draw(view, kind, name))


class Owed(NamedTuple):
    total: str
    by_name: dict[str, str]


def owed(auction: "AuctionSummary", awards: "Sequence[AwardState]") -> Owed | None:
    """Once the auction is settled."""
    if auction.total_owed is None:
        return None
    return Owed(auction.total_owed, {award.name: award.owed or "0" for award in awards})


def _listed_awards(rows: Sequence[SupplierResult], most: int | None) -> Sequence[SupplierResult]:
    """A long table starts with the largest payments. A cut one still has all the excluded."""
    most = most or len(rows)
    if len(rows) <= min(most, _IN_GIVEN_ORDER):
        return rows
    ordered = sorted(rows, key=lambda row: -row.payment)
    return ordered[:most] + [row for row in ordered[most:] if row.reason]


def _questions(view: AuctionView) -> dict[str, bool]:
    if result := view.result:
        has_reports = any(row.reports for row in result.suppliers)
        return {"has_reports": has_reports, "asked": asked_anything(result)}
    has_reports = any(epoch.marginal_costs for epoch in view.epochs)
    return {"has_reports": has_reports, "asked": not view.terms.items}


def _unmet(view: AuctionView) -> list[ItemResult]:
    """Return what the buyer wanted and did not get in full, if its terms name a quantity."""
    terms, items = view.terms, (view.result and view.result.items) or []
    if view.result and terms.buy:
        bought = sum(view.quantities.values())
        name = good_name(terms.good, terms.title)
        items = [ItemResult(name=name, quantity=bought, wanted=terms.buy, unit=terms.unit)]
    return [item for item in items if item.quantity < item.wanted * (1 - _ROUNDING)]


def view_context(view: AuctionView, most_rows: int | None = None, **links: Any) -> dict[str, Any]:
    """For view.html. By default charts are embedded, and suppliers have rows but no pages."""
    context = {"view": view, "largest": view.largest, "fitted": len(view.fitted)}
    listed = _listed_awards(view.result.suppliers if view.result else [], most_rows)
    winners = [row for row in listed if row.quantity]
    context |= {"listed": listed, "most_rows": most_rows, "winners": winners}
    context |= {"printable": winners[:MOST_BIDDERS], "unmet": _unmet(view)}
    defaults = {"chart": partial(_embedded, view), "supplier_page": None, "owed": None}
    return context | _questions(view) | defaults | {"reference": ""} | links
