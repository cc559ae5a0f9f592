"""Which charts a story has. Pages show them as images, so nothing in a chart can act as markup."""

import base64
from functools import partial
from typing import Any, Literal

from coordinator.auctions.story import Story
from shared.errors import NotFoundError

Kind = Literal["trajectories", "market", "split", "payments", "reports"]
SHOWN_FITS = 12


def draw(story: Story, kind: Kind, name: str = "") -> str:
    from coordinator.charts import auction  # matplotlib is slow to load

    if story.basis is None or (story.result is None and kind in ("split", "payments")):
        raise NotFoundError("this chart has nothing to show yet")
    if story.result and kind in ("split", "payments"):
        return (auction.split if kind == "split" else auction.payments)(
            story.result, story.currency
        )
    if kind != "reports":
        return (auction.market if kind == "market" else auction.trajectories)(story)
    if name not in story.columns:
        raise NotFoundError(f"there is no fitted curve for {name!r}")
    fitted = story.basis.costs[story.columns.index(name)]
    return auction.reports(*story.reports(name), fitted, story.quantities.get(name, 0))


def data_uri(svg: str) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _embedded(story: Story, kind: Kind, name: str = "") -> str:
    return data_uri(draw(story, kind, name))


def story_context(story: Story, **links: Any) -> dict[str, Any]:
    """For story.html. By default charts are embedded, and suppliers have no pages."""
    quantities, basis = story.quantities, story.basis
    curves = zip(story.columns, basis.costs, strict=True) if basis else ()
    fitted = [name for name, curve in curves if curve.quantities[-1]]
    largest = sorted(fitted, key=lambda name: -quantities.get(name, 0))[:SHOWN_FITS]
    context = {"story": story, "largest": largest, "fitted": len(fitted)}
    return context | {"chart": partial(_embedded, story), "supplier_page": None} | links
