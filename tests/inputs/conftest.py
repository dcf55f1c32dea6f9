import pytest


@pytest.fixture
def write(tmp_path):
    """Writes lines, text or bytes to a file and returns its path."""

    def write(content, name="data.csv", encoding="utf-8"):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write
