"""The search for a word that a linear map does not annihilate. With none, the map is zero."""

import itertools
import random
from collections.abc import Iterable, Iterator

from qham.algebra.coefficients import Action, Coefficient, Word
from qham.algebra.subspaces import WordSpace, require_words
from qham.algebra.terms import Terms, normal_terms, word_with
from qham.errors import TooLargeError
from qham.expressions.zero import first_nonzero
from qham.messages import format_count
from qham.runtime.progress import Progress

MOST_WORDS = 2**22  # A limit on the time, since each word is a call in Python.
SAMPLED_WORDS = 100  # Cheap, and enough to catch most operators that are not zero.


def random_words(chain: WordSpace, count: int) -> list[str]:
    """Some words of the whole space, the same on every call."""
    require_words(chain, count)
    draw = random.Random(0)
    return ["".join(draw.choices(chain.alphabet, k=chain.sites)) for _ in range(count)]


def survivor(act: Action, words: Iterable[Word], count: int) -> Word | None:
    """The first word that is not annihilated. Of too many, a few are tried before refusing."""
    tried = count if count <= MOST_WORDS else SAMPLED_WORDS
    with Progress("comparing operators", tried, "words") as progress:
        if word := first_nonzero(_entries(act, itertools.islice(words, tried), progress)):
            return word
    require_few_words(count)
    return None


def require_few_words(count: int) -> None:
    if count > MOST_WORDS:
        raise TooLargeError(
            f"comparing these operators would take {format_count(count)} words, and the limit is "
            f"{MOST_WORDS:,}; compare them on a smaller subspace with on=, or on fewer sites"
        )


def survivor_of_terms(act: Action, terms: Terms, chain: WordSpace) -> str | None:
    """The first normal term that is not zero spells a survivor, whichever term that is."""
    normal = normal_terms(terms, chain)
    words = (word_with(chain, ((at, old) for at, _, old in units)) for units, _ in normal)
    return first_nonzero(_entries(act, words))


def _entries(
    act: Action, words: Iterable[Word], progress: Progress | None = None
) -> Iterator[tuple[Word, Coefficient]]:
    for word in words:
        for coefficient in act({word: 1}).values():
            yield word, coefficient
        if progress:
            progress.advance()


def words_varying(chain: WordSpace, sites: list[int]) -> Iterator[str]:
    """Every word that is blank outside these sites."""
    for letters in itertools.product(chain.alphabet, repeat=len(sites)):
        yield word_with(chain, zip((site - 1 for site in sites), letters, strict=True))
