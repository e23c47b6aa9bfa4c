"""Random small models, as the keyword arguments that make them."""

from fractions import Fraction

from hypothesis import strategies as st

positive_rates = st.builds(Fraction, st.integers(1, 9), st.integers(1, 4))
rates = st.just(Fraction(0)) | positive_rates


@st.composite
def one_or_each(draw, values, count):
    if draw(st.booleans()):
        return [draw(values)] * count
    return draw(st.lists(values, min_size=count, max_size=count))


@st.composite
def rod_models(
    draw, most_rods=4, most_holes=4, least=0, boundaries=("ring", "closed"), right=rates
):
    N = draw(st.integers(least, most_rods))
    lengths = draw(one_or_each(st.integers(1, 3), N))
    return {
        "L": max(1, sum(lengths) + draw(st.integers(least, most_holes))),
        "lengths": lengths,
        "p": draw(one_or_each(right, N)),
        "q": draw(one_or_each(rates, N)),
        "boundary": draw(st.sampled_from(boundaries)),
    }


@st.composite
def zrp_models(draw, right=rates):
    sites, particles = draw(st.integers(1, 4)), draw(st.integers(0, 4))
    values = draw(one_or_each(positive_rates, particles + 1))
    return {
        "sites": sites,
        "particles": particles,
        "right": draw(one_or_each(right, sites)),
        "left": draw(one_or_each(rates, sites)),
        "g": values.__getitem__,
        "boundary": draw(st.sampled_from(["ring", "closed"])),
    }


def rod_oracle_arguments(model, alike=None):
    """What `oracle.rod_transitions` takes, from the keyword arguments of LASEP."""
    if alike is None:
        alike = all(len(set(model[key])) <= 1 for key in ("lengths", "p", "q"))
    return model["L"], model["lengths"], model["p"], model["q"], model["boundary"] == "ring", alike


def zrp_oracle_arguments(model):
    keys = ("sites", "particles", "right", "left", "g")
    return *(model[key] for key in keys), model["boundary"] == "ring"
