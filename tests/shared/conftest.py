import pytest

from pvcg_shared.tables.remedies import FLAGS, advice_in


@pytest.fixture(autouse=True)
def advice_as_flags():
    with advice_in(FLAGS):
        yield
