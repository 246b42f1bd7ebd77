import pytest


@pytest.fixture
def write(tmp_path):
    """Save text or bytes under a relative name, byte for byte."""

    def write(content, name="heads.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
