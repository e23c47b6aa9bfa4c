"""What the first release pickled still opens, whole, and works as a new object does."""

import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import qham
from tests.compatibility import stored

SUBJECTS = stored.MODELS | stored.COUNTERS


def load(name):
    with zipfile.ZipFile(Path(__file__).with_name("version-1.zip")) as archive:
        return pickle.loads(archive.read(name))


@pytest.mark.parametrize("suffix", ["", ", used"])
@pytest.mark.parametrize("name", SUBJECTS)
def test_models_and_counters(name, suffix):
    old, new = load(name + suffix), SUBJECTS[name]()
    assert (type(old), repr(old)) == (type(new), repr(new))
    expected = pytest.approx(stored.use(new), rel=1e-10, abs=1e-14)
    assert stored.use(old) == expected
    assert stored.use(pickle.loads(pickle.dumps(old))) == expected


@pytest.mark.parametrize("name", stored.RESULTS)
def test_results(name):
    old, new = load(name), stored.RESULTS[name]()
    assert type(old) is type(new) and repr(old)
    for attribute in dir(new):
        if attribute.startswith("_") or not hasattr(new, attribute):
            continue
        was, now = getattr(old, attribute), getattr(new, attribute)
        assert type(was) is type(now), attribute
        # Errors are estimates or bounds, which a release may sharpen.
        if isinstance(now, float | np.ndarray) and not attribute.endswith("error"):
            np.testing.assert_allclose(was, now, rtol=1e-9, atol=1e-14, err_msg=attribute)


def test_results_that_compute():
    assert load("series").at(0.01).current == pytest.approx(
        stored.RESULTS["series"]().at(0.01).current, rel=1e-10
    )
    assert load("operator") == stored.RESULTS["operator"]()
    old, new = (qham.evolve(H, None, 0.5) for H in (load("extended"), stored.RESULTS["extended"]()))
    assert abs(old - new).sum() < 1e-10
