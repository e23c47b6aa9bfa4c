import pytest
from matplotlib.figure import Figure

import qham
from qham.errors import ArgumentError


def test_words_are_drawn_a_piece_at_a_time_and_labelled():
    ax = qham.plot.words({"0AAAAB": 3, "A0$BBB": "$x^$"}, ell=2, ax=Figure().add_subplot())
    ax.figure.draw_without_rendering()
    assert len(ax.patches) == 4 + 6
    assert "".join(text.get_text() for text in ax.texts) == "AAAABA$BBB"
    assert [label.get_text() for label in ax.get_yticklabels()] == ["3", "$x^$"]


def test_each_multiplet_spans_its_segments():
    levels = qham.algebra.multiplets(qham.algebra.TwoSpeciesSpace(3, 2), exact=True)
    ax = qham.plot.multiplets(levels, ax=Figure().add_subplot())
    assert [line.get_xydata().tolist() for line in ax.lines[1:]] == [
        [[1, 1], [2, 1]],
        [[1, 3], [2, 3]],
    ]
    assert [text.get_text() for text in ax.get_legend().texts] == ["S = 3/2", "S = 1/2"]


@pytest.mark.parametrize("nonsense", [[], [1], None])
def test_bad_input(nonsense):
    for draw in (qham.plot.words, qham.plot.multiplets):
        with pytest.raises(ArgumentError, match="must be"):
            draw(nonsense)
