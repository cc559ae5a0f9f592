import io

import openpyxl

from pvcg.auction.market import markets_from_tables
from pvcg_shared.tables.cells.files import TableFile


def read(offers, demand="quantity,marginal_value\n100,50\n", **keys):
    def file(name, content):
        content = content if isinstance(content, bytes) else content.encode()
        return TableFile(name, content, keys.get("encoding"), keys.get("decimal"))

    return markets_from_tables(file("offers.csv", offers), file("demand.csv", demand), **keys)[""]


def offers(content, **keys):
    suppliers = read(content, **keys).suppliers
    return {s.name: (s.cost.quantities, s.cost.marginal_costs) for s in suppliers}


def workbook(rows, change=lambda book, sheet: None):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    change(book, book.active)
    book.save(content)
    return content.getvalue()
