import json

from pvcg_supplier import SealedRows
from pvcg_supplier.row_bytes import row_bytes


def sealed_as_given(form, rows):
    """As a dishonest supplier's own program would seal them: any bytes, and repeats too."""
    return SealedRows(json.dumps(form).encode(), row_bytes(rows), bytes(32), 0)
