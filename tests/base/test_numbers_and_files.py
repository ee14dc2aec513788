"""Users' numbers and files are read as they were meant."""

import pytest
import sympy as sp

from bullwhip._base.files import decode, replacing
from bullwhip._base.numbers import exact_number


@pytest.mark.parametrize(
    ("number", "meant"),
    [(0.1, "1/10"), (2 / 7, "2/7"), (0.333, "333/1000"), (0.1 + 0.2, "0.30000000000000004")],
)
def test_a_float_becomes_the_rational_that_was_meant(number, meant):
    assert exact_number(number, "x") == sp.Rational(meant)


@pytest.mark.parametrize(
    "codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_only_a_code_page_is_a_guess(codec):
    assert decode("Stück\r\n3\r".encode(codec), "file") == ("Stück\n3\n", codec == "cp1252")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    file = tmp_path / "table.csv"
    file.write_bytes(b"old")
    with pytest.raises(KeyError), replacing(file) as draft:
        draft.write_bytes(b"new")
        raise KeyError
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
