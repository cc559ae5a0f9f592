"""Suppliers that only bid, and tenders whose time a test can run out."""

from datetime import UTC, datetime, timedelta

from pvcg.service.tenders import close_due
from pvcg.storage.tables import auctions
from tests.support.coordinators import bearer


def later(seconds=3600):
    return (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()


def table(ends, costs, nonconvex=False, **more):
    cost = {"kind": "table", "quantities": ends, "marginal_costs": costs, "nonconvex": nonconvex}
    return {"cost": cost, **more}


def enrol(coordinator, names):
    """Gives each one's headers."""
    return {n: bearer(coordinator.post("suppliers", {"name": n})["credential"]) for n in names}


def wheat(names, **changes):
    """Up to 20 t, at no more than 50 EUR."""
    terms = {"title": "Wheat", "unit": "t", "currency": "EUR", "buy": 20, "max_price": 50}
    return terms | {"suppliers": list(names)} | changes


def run_out(database, key, seconds=0):
    with database.write() as connection:
        soon = database.now(connection) + seconds
        connection.execute(auctions.update().filter_by(id=key).values(closes_at=soon))


def close(local, key):
    run_out(local.resources.database, key)
    close_due(local.resources)
    return local.finish(key)
