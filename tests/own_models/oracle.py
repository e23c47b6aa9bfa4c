"""Rules applied to strings by brute force, with nothing taken from qham."""

from itertools import product

from tests.oracle import closure


def line_places(L, boundary, rules, left=None, right=None):
    """Each (sites, old, new, rate, label) on a ring or a segment. Sites count from 0."""
    places = []
    for end, given in (("bulk", rules), ("left", left or {}), ("right", right or {})):
        for text, rate in given.items():
            old, new = text.split(" -> ")
            for first in range(L):
                last = first + len(old) - 1
                fits = {"bulk": boundary == "ring", "left": first == 0, "right": last == L - 1}
                if fits[end] or (end == "bulk" and last < L):
                    sites = [site % L for site in range(first, last + 1)]
                    own_rate = rate[first] if isinstance(rate, list) else rate
                    places.append((sites, old, new, own_rate, (end, text, first + 1)))
    return places


def steps_from(word, places):
    for sites, old, new, rate, label in places:
        if rate != 0 and [word[site] for site in sites] == list(old):
            written = dict(zip(sites, new, strict=True))
            yield "".join(written.get(i, letter) for i, letter in enumerate(word)), rate, label


def all_words(L, alphabet, counts=None):
    words = map("".join, product(sorted(alphabet), repeat=L))
    wanted = (counts or {}).items()
    return [w for w in words if all(sum(map(w.count, group)) == n for group, n in wanted)]


def reached(start, places):
    return sorted(closure([start], lambda word: (new for new, *_ in steps_from(word, places))))


def transitions(words, places, count=lambda *label: 0):
    """Each (old, new, rate, increment), as `tests.oracle` takes them."""
    return [
        (old, new, rate, count(*label))
        for old in words
        for new, rate, label in steps_from(old, places)
    ]
