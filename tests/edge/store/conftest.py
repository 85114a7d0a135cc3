import pytest

from edge.store import Store


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "state ?#%"  # these mean something in SQLite's URIs


@pytest.fixture
def problems():
    return []


@pytest.fixture
def open_store(folder, problems):
    """Opens stores that commit only when flushed or crowded, and closes them after the test."""
    stores = []

    def opened(path=folder, batch_s=3600):
        stores.append(Store(path, problems.append, batch_s=batch_s))
        stores[-1].flush()
        return stores[-1]

    yield opened
    for store in stores:
        store.close()
