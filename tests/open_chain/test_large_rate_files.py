"""A large file is judged from its limits and a few excerpts, before it is cut into cells."""

import io

import pytest

import qham
from qham.io import cells, read_rates

ROWS = 40_000


@pytest.fixture
def letters_cut(monkeypatch):
    """The length of each text that is cut into cells."""
    lengths, split = [], cells.split

    def counting(text, delimiter):
        lengths.append(len(text))
        return split(text, delimiter)

    monkeypatch.setattr(cells, "split", counting)
    return lengths


@pytest.mark.parametrize(
    ("unit", "times", "options", "cause"),
    [
        ("1.5 ", 3_000_000, {}, "limit of 1,000,000 rates"),
        ("1.5;", 3_000_000, {}, "limit of 1,000,000 rates"),
        ("\r\n", 6_000_000, {}, "holds no rates"),
        (" \n", 2_100_000, {}, "holds no rates"),
        ("1\n", 2_100_000, {}, "over 2,000,000 lines"),
        ("1," * 29 + "1\n", 200_000, {}, "could be in column 1 or 2"),
        ("1," * 29 + "1\n", 200_000, {"column": "rate"}, "no columns named 'rate'"),
        ("ACGT" * 16 + "\n", 200_000, {}, "line 200000: .* no line holds a rate"),
        ("ACGT", 3_000_000, {}, "line 1: .* no row of rates"),
        ("1 " * 20_000 + "\n", 300, {}, "limit of 16,384 columns"),
    ],
    ids=lambda value: repr(value)[:12],
)
def test_the_cause_is_named_without_cutting_the_file(letters_cut, unit, times, options, cause):
    with pytest.raises(qham.ArgumentError, match=cause):
        read_rates(io.StringIO(unit * times), **options)
    assert sum(letters_cut) < 2_000_000


@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("A gene\nsite,error,rate\n", "{site},0.125,{rate}\n"),
        ("# site sd rate\n", "{site} 0.125 {rate} # a note\n\n\n"),
        (",0\n", "{site},{rate:.12f}\n"),
        ("Run 1 of 2\n" * 300 + "codon;sd;rate\n", "ATG;0.1250;{rate}\n"),
        ("rates: ", "{rate:.12f} "),
    ],
    ids=["titles", "comments", "pandas", "many titles", "one row"],
)
def test_a_large_file_is_read(monkeypatch, top, row):
    monkeypatch.setattr("qham.io.rates._LARGE", 10_000)
    rates = [1.25 + site % 7 for site in range(2000)]
    text = top + "".join(row.format(site=site, rate=rate) for site, rate in enumerate(rates))
    assert read_rates(io.StringIO(text)) == rates


def test_numbers_in_one_part_of_a_column_do_not_make_it_the_rates(monkeypatch):
    monkeypatch.setattr("qham.io.rates._LARGE", 10_000)
    text = "ATG;1.5;x\n" * 2000 + "ATG;1.5;7.5\n" * 300
    assert read_rates(io.StringIO(text)) == [1.5] * 2300


def test_lines_keep_their_numbers_among_millions_of_empty_ones():
    with pytest.raises(qham.ArgumentError, match="line 3000002: the rate '-1' is negative"):
        read_rates(io.StringIO("1.5\r\r\n" + "\r" * 3_000_000 + "-1"))


def test_a_table_that_would_not_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr("qham.runtime.memory.available_memory", lambda: 10**7)
    with pytest.raises(qham.TooLargeError, match="40,000 rows of 10 columns"):
        read_rates(io.StringIO(("1.5;" * 10 + "\n") * ROWS), column=2)
