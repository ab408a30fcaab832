"""The source tree stays small enough to take in, one folder at a time."""

from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAX_MODULES = 15


@pytest.mark.parametrize("source", ["app", "models"])
def test_no_source_folder_holds_more_than_15_modules(source):
    counts = Counter(str(path.parent.relative_to(ROOT)) for path in (ROOT / source).rglob("*.py"))
    assert counts, f"{source}/ has no modules"
    assert {folder: count for folder, count in counts.items() if count > MAX_MODULES} == {}
