import inspect

import qham
from tests.manual import reference_page


def test_names_and_signatures_are_those_of_the_reference_page():
    assert reference_page.render() == reference_page.PAGE.read_text(encoding="utf-8")


def test_the_page_covers_every_public_module():
    modules = {name for name in qham.__all__ if inspect.ismodule(getattr(qham, name))}
    assert modules == set(reference_page.MODULES) - {"qham"}
