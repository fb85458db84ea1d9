import openpyxl
import pytest

from skal import sheets


@pytest.fixture
def tell_to(tmp_path):
    """Save text, bytes or a workbook, and tell it to an optimizer."""

    def tell_to(optimizer, content, **options):
        path = tmp_path / "sheet"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sheets.tell(optimizer, path, **options)

    return tell_to
