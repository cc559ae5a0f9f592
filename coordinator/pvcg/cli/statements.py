"""Statements as a person reads them."""

from typing import Any

from pvcg.cli.terminal import table
from pvcg_shared.money import shown
from pvcg_shared.schema import NO_LIMIT


def _money(statement: dict[str, Any], amount: float | str | None) -> str:
    return (
        ""
        if amount is None
        else shown(amount, statement["currency"], statement["currency_decimals"])
    )


def _status(statement: dict[str, Any]) -> str:
    if statement["cancelled_after_reports"]:
        return "cancelled after you had reported"
    return "settled" if statement["settled_at"] else str(statement["status"])


def show_list(page: dict[str, Any]) -> None:
    rows = [
        (
            s["id"],
            s["title"],
            s["created_at"][:10],
            _status(s),
            _money(s, s["payment"]),
            _money(s, s["owed"]),
        )
        for s in page["items"]
    ]
    table(["auction", "title", "started", "status", "awarded", "owed"], rows, left=4)
    print(f"{len(rows)} of {page['total']} auctions. `pvcg statement ID` shows one.")


def show_one(statement: dict[str, Any]) -> None:
    auction = statement["title"] or f"auction {statement['id']}"
    print(f"Statement of {statement['name']} in {auction}: {_status(statement)}")
    lines = _supplier_lines(statement) if statement["supplier"] else _consumer_lines(statement)
    for label, value in lines.items():
        if value:
            print(f"  {label:24}{value}")
    if (own := statement["supplier"]) and own.get("spread"):
        sold, arrived = own["award"]["items"], own["award"].get("delivered_items", {})
        by_item = [
            (item, sold[item], arrived.get(item), _money(statement, share))
            for item, share in own["spread"].items()
        ]
        table(["item", "awarded", "delivered", "share of the payment"], by_item)
    if entries := statement["ledger"]:
        rows = [
            (e["created_at"][:10], e["kind"], e["reason"], _money(statement, e["amount"]))
            for e in entries
        ]
        table(["written", "entry", "reason", "amount"], rows, left=3)


def _supplier_lines(statement: dict[str, Any]) -> dict[str, str]:
    own = statement["supplier"]
    award, price = own["award"] or {}, own.get("unit_price")

    def quantity(value: float | None) -> str:
        return "" if value is None else f"{value:,.6g} {statement['unit'] or ''}"

    return {
        "Excluded": own["excluded"],
        "Took no part": own.get("absent", ""),
        "Shut out by": ", ".join(own.get("shut_out_by", [])),
        "Capacity": quantity(own["capacity"]) if (own["capacity"] or 0) < NO_LIMIT else "no limit",
        "Delivers from": (own.get("sealed") or {}).get("commitment", ""),
        "Reports given": str(len(own["reports"]) or ""),
        "Quantity awarded": quantity(award.get("quantity")),
        "Payment awarded": _money(statement, award.get("payment")),
        "Unit price": f"{price:,.6g} {statement['currency']}" if price else "",
        "Fee": _money(statement, award.get("fee") or None),
        "Cost, as you stated it": _money(statement, own["fitted_cost"]),
        "If you fall short": own["shortfall"],
        "Delivered": quantity(award.get("delivered")),
        "Remark": award.get("remark", ""),
        "Owed to you": _money(statement, statement["owed"]),
    }


def _consumer_lines(statement: dict[str, Any]) -> dict[str, str]:
    own = statement["consumer"]
    choices = ", ".join(map(str, own["possible_types"]))
    return {
        "Your type": f"none; one of {choices} by {own['deadline']}"
        if own["type"] is None
        else str(own["type"]),
        "Valuation": _money(statement, own["valuation"]),
        "Charge": _money(statement, own["charge"]),
    }
