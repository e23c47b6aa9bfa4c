"""The paper's quantitative claims, each computed on the spot by two independent routes.

>>> from qham import verify
>>> verify.run(ell=3, section="2.3").passed
True
"""

from qham.verify.results import Claim, Verification
from qham.verify.runner import run

__all__ = ["Claim", "Verification", "run"]
