import io

import pytest
from matplotlib.figure import Figure

import qham


@pytest.fixture
def saved(monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    return figures


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("scgf -L 6 -N 2 -p 2 -s 0,1", "6 sites, p = 2"),
        ("scgf -L 6 -N 2 -p 2 -j 0,1", "6 sites, p = 2"),
        ("moments -L 6 -N 2 -p 2 -t 1", "6 sites, p = 2"),
        ("spectrum -L 6 -N 2 -p 2", "6 sites, p = 2"),
        ("open - --ell 2 --entry 0.2", "length 2 on an open chain of 3 sites, entry rate 0.2"),
        ("hydro --left 0.3 --right 0.1 -t 5 --euler", "0.3 | 0.1, at t = 5"),
    ],
)
def test_a_plot_is_titled_with_its_parameters(run, saved, tmp_path, monkeypatch, command, shown):
    monkeypatch.setattr("sys.stdin", io.StringIO("2.5\n1\n3"))
    assert run(*command.split(), "--plot", tmp_path / "plot.png")[0] == 0
    title = saved[0].axes[0].title
    assert shown in title.get_text() and title.get_fontsize() == 10


def test_the_colour_bar_says_what_it_shows(run, saved, tmp_path):
    values, momenta = qham.spectrum_with_momenta(qham.LASEP(L=4, N=1))
    run("spectrum", "-L", 4, "-N", 1, "--plot", tmp_path / "plot.png")
    plain = qham.plot.spectrum(values, momenta=momenta, ax=Figure().add_subplot()).figure
    for figure, colours, label in ((saved[0], [0, 1, 1, 2], "|m|"), (plain, [0, 3, 1, 2], " m")):
        points, bar = figure.axes
        assert points.collections[0].get_array().tolist() == colours
        assert bar.get_ylabel().endswith(label)
