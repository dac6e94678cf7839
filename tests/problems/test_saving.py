"""A saved problem reads back the same."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from betimes.files.documents import read_document
from betimes.files.toml_writer import save_document

LEAVES = st.text() | st.floats(allow_nan=False, allow_infinity=False) | st.integers(0, 10**9)
VALUES = st.recursive(
    LEAVES, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=12
)


@pytest.mark.parametrize("name", ["problem.toml", "problem.JSON"])
@given(document=st.dictionaries(st.text(), VALUES, max_size=4))
def test_any_names_and_tables_read_back_the_same(tmp_path_factory, name, document):
    long = {"a.b\x7f": {"edges": [["x" * 60, "y" * 60, 1e-7]], **document}, "last": 1}
    path = tmp_path_factory.getbasetemp() / name
    save_document(long, path)
    assert read_document(path) == long
