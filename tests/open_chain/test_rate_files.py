import io
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qham
from qham.io import read_rates

RATES = [6.75, 12.0, 0.5, 3.25]
TABLE = "codon\tRate (s⁻¹)\nATG\t6.75\nACT\t12\nTTG\t0.5\nGCT\t3.25\n"


def read(content, **options):
    return read_rates(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


@pytest.mark.parametrize(
    "content",
    [
        "6.75\n12\n0.5\n3.25",
        "6.75\r\n12\r\n\r\n.5\r\n+3.25\r\n\x1a",
        "6.75\r12\r1/2\r3.25\r",
        "  6.75D+00\n 1.2d1\n 5.0E-001\n 0.325Q1\n",
        "6,75\n12\n0,5\n3,25\n",
        "rate\n6,75\n12,0\n0,5\n3,25\n",
        '"6,75"\n"12"\n"0,5"\n"3,25"\n',
        "6.75,\n12,\n0.5,\n3.25,\n",
        "6.75 12 0.5 3.25",
        "6.75\t12 0.5\t3.25",
        "6.75,12,0.5,3.25\n",
        "6.75, 12, 0.5, 3.25,\n",
        "6,75;12;0,5;3,25",
        "6,75 12 0,5 3,25",
        "[6.75, 12, 0.5, 3.25]",
        "rates: 6.75 12 0.5 3.25",
        "YAL008W,6.75,12,0.5,3.25",
        "Gene 2024\n6.75,12,0.5,3.25",
        "rate_1,rate_2,rate_3,rate_4\n6.75,12,0.5,3.25",
        "ATG ACT TTG GCT\n6.75 12 0.5 3.25",
        "site,1,2,3,4\nrate,6.75,12,0.5,3.25",
        "1 2 3 4\n6.75 12 0.5 3.25",
        "Gene 12\n\n6.75\n12\n0.5\n3.25",
        "4 codons of a gene\n6.75\n12\n0.5\n3.25",
        "# made up\n% twice\n6.75 # start\n12 ! fast\n// slow\n0.5\n3.25\n#END\n",
        "ATG    6.75\nACT    12\nTTG    0.5\nGCT    3.25\n",
        "ATG 6,75\nACT 12\nTTG 0,5\nGCT 3,25\n",
        "ATG\t6.75\nACT 12\nTTG\t0.5\nGCT 3.25\n",
        "start\t6.75\nb\t\t12\nslowest\t0.5\nd\t\t3.25\n",
        "ATG\xa06.75\nACT\xa012\nTTG\xa00.5\nGCT\xa03.25\n",
        "Gene 12\ncodon rate\nATG 6.75\nACT 12\nTTG 0.5\nGCT 3.25\n",
        "codon  rate (1/s)\n-----  ----\nATG 6.75\nACT 12\nTTG 0.5\nGCT 3.25\n",
        "sep=;\nGen 12;\n;\nCodon;Rate\nATG;6,75\nACT;12\n;\nTTG;0,5\nGCT;3,25\n;\n",
        '"Met, start",6.75\n"Thr #2",12\nLeu,0.5\nAla,3.25\n',
        "codon 1,6.75\ncodon 2,12\ncodon 3,0.5\ncodon 4,3.25\n",
        'codon,rate\n"start\ncodon",6.75\nACT,12\nTTG,0.5\nGCT,3.25\n',
        '"My gene"\n""\nrate\n1/s\n6.75\n12\n0.5\n3.25\n',
        "Elongation rates\nYAL008W\n6.75\n12\n0.5\n3.25\n",
        "6.75 ATG\n12 ACT\n0.5 TTG\n3.25 GCT\n",
        "1 6.75\n2 12\n3 0.5\n4 3.25\n",
        "0,6.75\n1,12\n2,0.5\n3,3.25\n",
        "6.75;1\n12;2\n0.5;3\n3.25;4\n",
        "1.0e+00 6.75e+00\n2.0e+00 1.2e+01\n3.0e+00 5.0e-01\n4.0e+00 3.25e+00\n",
        "position,rate\n1,6.75\n4,12\n7,0.5\n10,3.25\n",
        ",codon,rate\n0,ATG,6.75\n1,ACT,12\n2,TTG,0.5\n3,GCT,3.25\n",
        '"x"\n"1" 6.75\n"2" 12\n"3" 0.5\n"4" 3.25\n',
        "# reads rate sd\n9 6.75 1\n7 12 1\n8 0.5 1\n3 3.25 1\n",
        ",0\n0,6.75\n1,12\n2,0.5\n3,3.25\n",
        ";0\nATG;6,75\nACT;12\nTTG;0,5\nGCT;3,25\n",
        ",0,1\n0,ATG,6.75\n1,ACT,12\n2,TTG,0.5\n3,GCT,3.25\n",
        "rate_sd,rate,note\n1,6.75,\n2.5,12,fast\n,0.5,\n1,3.25,\n",
        *(TABLE.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        "Gène à 30 °C\n6.75\n12\n0.5\n3.25".encode("cp1252"),
        "кодон;скорость\nATG;6,75\nACT;12\nTTG;0,5\nGCT;3,25".encode("cp1251"),
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_rates(content):
    assert read(content) == RATES


@pytest.mark.parametrize(
    ("content", "options", "rates"),
    [
        ("2.5", {}, [2.5]),
        (",0\n0,2.5", {}, [2.5]),
        (",0\n0,1\n1,7\n", {}, [1, 7]),
        ("wild-type rate\n2.5\n1.5", {}, [2.5, 1.5]),
        ("YAL008W\nMet 2.5\nThr 1.5", {}, [2.5, 1.5]),
        ("Table 1\nA,2.5\nB,1.5", {}, [2.5, 1.5]),
        ("Tempo\n8,8\n5,7", {}, [8.8, 5.7]),
        ("8,8\n5,7\n" * 5, {}, [8.8, 5.7] * 5),
        ("2\n3\n4\n5\n6", {}, [2, 3, 4, 5, 6]),
        ("ATG 2.5", {}, [2.5]),
        ("site rate\n1 2.5", {}, [2.5]),
        ("1\n2\n3\n", {}, [1, 2, 3]),
        ("2,1,3", {}, [2, 1, 3]),
        ("1.000000-100\n2", {}, [1e-100, 2]),
        ("1,7\n2,9\n3,4\n4,4\n", {}, [7, 9, 4, 4]),
        ("site,rate\n1,7\n2,9\n", {}, [7, 9]),
        ("1,88\n2,52\n3,09\n4,38\n", {}, [1.88, 2.52, 3.09, 4.38]),
        ("ATG;6,735\nACT;12,034\n", {}, [6.735, 12.034]),
        ("site,rate\n1,1\n2,2\n3,3\n", {}, [1, 2, 3]),
        ("8,8\n5,7\n", {"decimal": ","}, [8.8, 5.7]),
        ("8,8\n5,7\n", {"column": 2}, [8, 7]),
        ("8,8\n5,7\n", {"decimal": ".", "column": 1}, [8, 5]),
        ("2,1", {"decimal": "."}, [2, 1]),
        ("wt mut\n1.5 2.5\n3.5 4.5", {"column": "MUT"}, [2.5, 4.5]),
        ("1\n2\n3\n4\n5\n", {"column": 1}, [1, 2, 3, 4, 5]),
    ],
)
def test_close_calls(content, options, rates):
    assert read(content, **options) == rates


@pytest.mark.parametrize(
    "name",
    [
        "rate",
        "elongation rate (1/s)",
        "Rate [1/s]",
        "rate_per_sec",
        "hopping rate s^-1",
        "Rate s⁻¹",
        "rate (1/time)",
        "speed (aa/s)",
        "ω_i",
    ],
)
def test_a_plain_header_picks_its_column(name):
    assert read(f"codon,reads,{name},rate error\nATG,7,2.5,0.1\nACT,4,1.5,0.2") == [2.5, 1.5]
    assert read(f"{name}\n2.5\n1.5") == [2.5, 1.5]


DERIVED = ["error rate", "rate error", "rate_sd", "1/rate", "log_rate", "ln(rate)", "rate^-1"]


@pytest.mark.parametrize("name", [*DERIVED, "drop-off rate", "rate (log10)"])
def test_a_header_that_only_mentions_a_rate_picks_no_column(name):
    content = f"codon,k_elong,{name}\nATG,2.5,0.1\nACT,1.5,0.2"
    with pytest.raises(qham.ArgumentError, match=r"column 2 .* or 3 .*--column"):
        read(content)
    assert read(content, column="k_elong") == [2.5, 1.5]


@pytest.mark.parametrize("name", [*DERIVED, "logRate", "log_k", "dwell (1/rate)"])
def test_a_lone_column_of_something_else_is_refused(name):
    for content, column in ((f"{name}\n2.5\n1.5", 1), (f"codon,{name}\nATG,2.5\nACT,1.5", 2)):
        with pytest.raises(qham.ArgumentError, match=f"--column {column}"):
            read(content)
        assert read(content, column=column) == [2.5, 1.5]


BAD_CELLS = [
    "0",
    "0.0",
    "-1.5",
    "−2",
    "nan",
    "NA",
    "inf",
    "#N/A",
    "#DIV/0!",
    "1.2.3",
    "1e999",
    "2x",
]
LAYOUTS = ["{rate}", "{codon} {rate}", "{site},{rate}", "{codon};{rate}", "s{site}\t{rate}"]


@pytest.mark.parametrize("layout", [*LAYOUTS, "{site} {codon} {rate}"])
@pytest.mark.parametrize("header", [False, True])
def test_a_bad_rate_is_an_error_on_its_line_wherever_it_stands(layout, header):
    top = [layout.format(site="ite" if "s{" in layout else "site", codon="codon", rate="rate")]
    for place in range(4):
        bad_cells = [*BAD_CELLS, '""' if layout == "{rate}" else ""]
        # A first line of plain text cannot be told from a header.
        if place or header or layout not in ("{rate}", "s{site}\t{rate}"):
            bad_cells.append("fast")
        for bad in bad_cells:
            rates = [bad if site == place else rate for site, rate in enumerate(RATES)]
            lines = top * header + [
                layout.format(site=site, codon="ATG", rate=rate)
                for site, rate in enumerate(rates, 1)
            ]
            with pytest.raises(qham.ArgumentError, match=rf"line {place + 1 + header}\b"):
                print(lines, read("\n".join(lines)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("site,rate\n1,2,5\n2,1,5", "ambiguous"),
        ("site\trate\tsd\n1\t\t0.1\n2\t1.5\t\n", "line 2: .*empty"),
        ("Met\nThr 1.5\nAla 2.5", "line 1"),
        ("", "holds no rates"),
        ("# nothing\n\n", "holds no rates"),
        ("codon,rate\n", "line 1: .*no line holds a rate"),
        ("1.5,,2.5", "line 1: .*empty"),
        ("1.5\t\t2.5", "line 1: .*empty"),
        ("about 1.5,2.5,3.5", "line 1: 'about 1.5' is not a number"),
        ("---", "no line holds a rate"),
        ("[]", "no line holds a rate"),
        ('""\n1.5\n2.5', "line 1: .*empty"),
        ("abc 1.5 2.5", "line 1: 'abc' is not a number"),
        ("1.5 2.5\n3.5 4.5", "ambiguous: .*column 1 or 2.*--column"),
        ("1 1\n2 2\n3 3", "ambiguous.*--column"),
        ("1\n2\n3\n4\n5", "site numbers.*--column 1"),
        ("1 ATG\n2 ACT", "site numbers"),
        ("1,\n2,\n3,", "site numbers"),
        ("site,rate\n1,\n2,", "line 2: .*empty"),
        ("8,8\n5,7\n", "line 1: '8,8' is ambiguous.*--decimal.*--column"),
        ("1,5\n2,5\n3,5\n", "ambiguous"),
        ("a;1,5\nb;2.5\nc;3,5", "line 2: '2.5' is ambiguous"),
        ("a\t987\nb\t1,234", "line 2: '1,234' is ambiguous"),
        ("a,1.5\nb,2,5\nc,3.5", "line 2: .*3 cells"),
        ("1.5\n2.5 3.5\n4.5", "line 2: .*2 cells"),
        ("ATG,1.5\nACT;2.5\nTTG;3.5", "line 1"),
        ("start 1.5\nACT 2.5\nTTG 3.5", "line 1"),
        ("codon rate sd\nATG 1.5 0.1\nATG 0.2\nATG 2.5 0.1", "line 3: .*empty"),
        ("site,rate\n1,1.5\n3,2.5\n2,3.5", "line 3: site 3 follows site 1"),
        ("ATG,1.5\nACT,2.5\nTotal,4", "line 3: .*not a site"),
        ("codon,dwell time\nATG,1.5\nACT,2.5", "times.*--column 2"),
        ("codon log rate\nATG 1.5\nACT 2.5", "logarithms.*--column 2"),
        (",0\n2,1.5\n0,2.5\n1,3.5", "line 3: site 0 follows site 2"),
        (",0\n0,1.5\n1,\n2,3.5", "line 3: .*empty"),
        ("rate\n1.5\nrate\n2.5", "line 3: 'rate' is not a number"),
        ("12\n" + "1.5\n" * 12, "line 1: 12 is ambiguous"),
        ("1.5\n2.5²", "line 2"),
        (b"PK\x03\x04...", "spreadsheet"),
        (bytes(range(256)), "not a text file"),
        (b"1.5\r\n\x1b[31m2.5\r\n", "line 2 holds the control character"),
        ("1.5\n".encode("utf-16")[:-1], "damaged"),
    ],
)
def test_a_file_that_is_bad_or_ambiguous_says_why(content, message):
    with pytest.raises(qham.ArgumentError, match=message):
        read(content)


def test_sources_and_options_are_checked(tmp_path, monkeypatch):
    path = tmp_path / "gene.txt"
    with pytest.raises(qham.ArgumentError, match=r"cannot read .*gene\.txt: No such file"):
        read_rates(path)
    path.write_text(TABLE, encoding="utf-16")
    assert read_rates(path) == read_rates(str(path), column=2) == RATES
    for options, message in [
        ({"column": 3}, "has 2 columns"),
        ({"column": 0}, "at least 1"),
        ({"column": "speed"}, "no columns named 'speed'"),
        ({"decimal": ";"}, "decimal must be"),
    ]:
        with pytest.raises(qham.ArgumentError, match=message):
            read_rates(path, **options)
    with pytest.raises(qham.ArgumentError, match="source must be"):
        read_rates([1, 2])
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    assert read_rates("-") == RATES


@pytest.mark.slow
def test_the_longest_gene_is_read_and_the_limits_are_stated(monkeypatch):
    assert read("ATG 1.5\n" * 36_000) == [1.5] * 36_000
    monkeypatch.setattr("qham.io.limits.MOST_RATES", 10)
    for separator in "\n ":
        with pytest.raises(qham.ArgumentError, match="limit of 10 rates"):
            read(separator.join(["1.5"] * 11))
    with pytest.raises(qham.ArgumentError, match="limit of 64 MB"):
        read(b"1" * (64 * 10**6 + 1))


@given(
    st.lists(st.floats(1e-3, 99), min_size=2, max_size=8),
    st.sampled_from(["{r!r}", "ATG {r:.17e}", "{i},{r!r}", "{i}\tx\t{r!r}", "{i};{r:.17E}"]),
    st.sampled_from(["", "My gene\n", "# rates\n\n"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
)
def test_any_rates_come_back_unchanged(rates, layout, title, newline):
    rates[0] += 0.123
    text = title + newline.join(layout.format(i=i, r=rate) for i, rate in enumerate(rates, 1))
    assert read(text.replace(".", ",") if ";" in layout else text) == rates


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*'0123.,; \t\n\n"#-e[]|', "ATG", "rate", "site", "NA"])))
def test_any_text_is_read_or_refused(pieces):
    try:
        assert min(read("".join(pieces))) > 0
    except qham.ArgumentError as error:
        assert re.match("the file[ ,]", str(error))
