import pytest

from tests.cli.ticks import write_market


@pytest.fixture(scope="session")
def market_csv(tmp_path_factory):
    """A file of two symbols, which no test may change, and their counts of buys and sells."""
    path = tmp_path_factory.mktemp("market") / "ticks.csv"
    return path, write_market(path)
