from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from semismooth.cli.errors import Refusal
from semismooth.cli.formats import table


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0.5 -1e-2 3\n4 5 6.25", "ascii"),
        ("0.5,-0.01,3\r\n4,5,6.25\r\n,,\r\n", "utf-8-sig"),
        ("0.5, -0.01, 3,\n4, 5, 6.25,\n", "ascii"),
        ("0,5;-0,01;3\n\n4;5;6,25\n", "utf-16"),
        ("sep=;\nUnschärfe;;\n0,5;-0,01;3\n4;5;6,25\n", "cp1252"),
        ("0,5\t\N{MINUS SIGN}0,01\t3\r4\t5\t6,25", "utf-8"),
        ('"0,5","-0,01",3\n4,5,"6,25"', "ascii"),
        ("# measured 2024\n  .5   -1.0E-02  +3 # first\n 4 5 6.25\n", "ascii"),
    ],
)
def test_the_same_table_however_it_is_saved(text, encoding):
    Path("t.csv").write_bytes(text.encode(encoding))
    assert_array_equal(table.read(Path("t.csv"), []), [[0.5, -0.01, 3], [4, 5, 6.25]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2\n3", "line 2 has 1 numbers"),
        ("1,,2\n3,4,5", "line 1 has ''"),
        ("1 2\n3 nan", "line 2 has 'nan'"),
        ("1 x\n3 4", "line 1 has 'x'"),
        ("0,1,2\n0.1,0.2,0.3", "looks like labels"),
        ("#DIV/0!,1\n2,3", "line 1 has '#DIV/0!'"),
        ("0,25\n0,5\n0,25", "one number or two"),
        ("words", "no table"),
    ],
)
def test_what_is_unclear_is_refused(text, cause):
    Path("t.csv").write_text(text)
    with pytest.raises(Refusal, match=cause):
        table.read(Path("t.csv"), [])
