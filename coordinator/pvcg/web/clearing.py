"""The page that clears uploaded tables exactly."""

import io
import re
import zipfile

from fastapi import APIRouter, Response

from pvcg.api.common import download
from pvcg.auction.loaded import clear_loaded
from pvcg.auction.market import markets_from_tables
from pvcg.auction.view import AuctionView
from pvcg.web import fields, figures, forms, tables
from pvcg.web.report import render_report
from pvcg.web.session import OperatorVisit, Visit
from pvcg_shared.errors import InputError

router = APIRouter()
_AFTER_A_COLON = re.compile(r": ([^=\n]*[^=\s])")
_MOST_MARKETS = 100  # on one page; the command takes any number


@router.get("/clear")
def clearing_form(visit: OperatorVisit) -> Response:
    return visit.page("clear.html", view=None, views=[])


@router.post("/clear")
def clear(visit: OperatorVisit) -> Response:
    try:
        with tables.page_remarks():
            views, refused = _cleared(visit)
    except InputError as error:
        problem = str(error)
        return visit.page("clear.html", error.http_status, error=problem, view=None, views=[])
    wants_file = visit.text("action") == "download"
    if visit.text("each"):
        if wants_file:
            return download(_zipped(views, refused), "application/zip", "clearings.zip")
        return visit.page("clear.html", view=None, views=views, refused=refused)
    if wants_file:
        return download(render_report(views[0]), "text/html", "clearing.html")
    return visit.page("clear.html", views=[], **figures.view_context(views[0]))


def _cleared(visit: Visit) -> tuple[list[AuctionView], list[str]]:
    """Return a view of each market, and what is wrong with each that could not be cleared."""
    keys = tables.reading(visit) | fields.numbers(
        visit, "quantity_step", "budget", *forms.BUYING, *forms.CAPS
    )
    if currency := visit.text("currency"):
        keys["currency"] = currency
    if heading := visit.text("items"):
        keys["items"] = heading
    # The file is not read yet, so in a handicap whatever follows a colon is taken for an item.
    keys |= forms.rules(visit, _AFTER_A_COLON.findall(visit.text("handicaps")) if heading else [])
    offers, demand = tables.required_upload(visit, "offers"), tables.upload(visit, "demand")
    tables_of_demand = [demand, keys.get("demand_where")]
    # Beside a table of demand, the highest price only caps the payments.
    is_buying = "buy" in keys or ("max_price" in keys and not any(tables_of_demand))
    ways = [*tables_of_demand, is_buying]
    if sum(map(bool, ways)) != 1:
        raise InputError(
            "say what you want to buy, in one way only: give a quantity and a price, or upload a "
            "demand table, or choose which rows of the offers' file are the demand"
        )
    markets = markets_from_tables(offers, demand, **keys)
    if len(markets) > _MOST_MARKETS:
        raise InputError(f"that is over {_MOST_MARKETS} markets; clear them with pvcg clear --each")
    views, errors, each = [], markets.refused, keys.get("each")
    for value, market in markets.items():
        title = value and f"{each} {value}"
        try:
            views.append(AuctionView.of_clearing(market, *clear_loaded(market), title))
        except InputError as error:
            errors[value] = error
    if not views:
        raise next(iter(errors.values()))
    return views, [f"{each} {value} was not cleared. {error}" for value, error in errors.items()]


def _zipped(views: list[AuctionView], refused: list[str]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, view in enumerate(views, 1):
            name = re.sub(r"\W+", "-", view.title)[:64]
            archive.writestr(f"{number}-{name}.html", render_report(view))
        if refused:
            archive.writestr("not-cleared.txt", "\n".join(refused))
    return content.getvalue()
