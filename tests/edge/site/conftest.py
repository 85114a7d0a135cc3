import pytest

from edge.site.loader import load_site


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Loads a site from its text, or its bytes."""
    path = tmp_path_factory.mktemp("site") / "site.yaml"

    def loaded(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_site(path)

    return loaded
