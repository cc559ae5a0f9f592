"""Pages for a supplier or consumer. They are built from its `Statement` and nothing else."""

from typing import Annotated

import numpy as np
from fastapi import APIRouter, Depends, Response

from pvcg.api.common import AuctionId, Offset
from pvcg.auction.terms import Settings
from pvcg.service.statements import SealedType, Statement, Statements, SupplierPart
from pvcg.web import fields, figures
from pvcg.web.session import Anyone
from pvcg_shared.errors import AccessError
from pvcg_shared.schema import parse

router = APIRouter()
_PAGE = 25


def _own(visit: Anyone) -> Statements:
    if visit.party is None:
        raise AccessError("this page is a supplier's or a consumer's")
    return Statements(visit.resources, visit.party)


Own = Annotated[Statements, Depends(_own)]


@router.get("/statements")
def list_statements(visit: Anyone, own: Own, offset: Offset = 0) -> Response:
    items, total = own.page(_PAGE, offset)
    return visit.page("statements.html", items=items, total=total, offset=offset, size=_PAGE)


@router.get("/account")
def account(visit: Anyone, own: Own, offset: Offset = 0) -> Response:
    return visit.page("account.html", account=own.account(_PAGE, offset), offset=offset, size=_PAGE)


@router.get("/statements/{id}")
def statement(visit: Anyone, own: Own, id: AuctionId) -> Response:
    found = own.get(id)
    part = found.supplier
    image = _chart(found, part) if part and (part.reports or part.offer) else None
    return visit.page("statement.html", statement=found, image=image)


def _chart(statement: Statement, part: SupplierPart) -> str:
    from pvcg.charts import auction

    x, y = (
        np.array([(report.quantity, report.marginal_cost) for report in part.reports])
        .reshape(-1, 2)
        .T
    )
    fitted = part.fitted_curve.curve() if part.fitted_curve else None
    curve, award = (
        part.offer.curve() if part.offer else fitted,
        part.award.quantity if part.award else 0,
    )
    terms = Settings(currency=statement.currency, unit=statement.unit)
    lot = part.fixed_cost, part.min_quantity
    return figures.data_uri(auction.reports(x, y, curve, award, statement.name, terms, lot))


@router.post("/statements/{id}")
def submit_type(visit: Anyone, own: Own, id: AuctionId) -> Response:
    own.submit(id, parse(SealedType, fields.numbers(visit, "type")))
    return visit.redirect(f"/statements/{id}")
