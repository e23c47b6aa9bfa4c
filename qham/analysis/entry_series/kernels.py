"""The inner loops of the series. They run compiled on floats, and as Python on exact numbers.

The unknowns are correlations m(x₁ < … < x_k), the probability of rods on these sites whatever the
rest of the chain holds. Sites count from 0 here. `below[j, x]` is the number of ways to place
j + 1 rods on the sites below x, so that Σ below[j, x_j] numbers the placements of any k rods, and
every hop raises that number. Unsigned indices let the compiler vectorise the loops.
"""

from typing import Any

from numpy import uintp
from numpy.typing import NDArray

from qham.runtime.kernels import kernel


@kernel
def balance(
    rates: NDArray[Any],
    ell: int,
    below: NDArray[Any],
    sites: NDArray[Any],
    first: int,
    stop: int,
    rolling: bool,
    entering: NDArray[Any],
    values: NDArray[Any],
    fewer: NDArray[Any],
) -> None:
    """Balance gain and loss for k ≥ 2 rods, with the front rod on the sites first…stop − 1.

    `values` comes in holding what k + 1 rods contribute, and leaves as m. What these k rods
    contribute goes to `fewer`. `entering` is the gain by entry, indexed by the other rods. When
    `rolling`, `values` holds one site of the front rod at a time. `sites` is scratch of length k.
    """
    front = len(sites) - 1
    for j in range(front):
        sites[j] = j * ell
    sites[front] = first
    while sites[front] < stop:
        # One row: all rods stand still but the rear one, which takes the sites 0…touch.
        touch = sites[1] - ell
        row = others = 0
        for j in range(1, front + 1):
            others += below[j - 1, sites[j]]
            if j < front or not rolling:
                row += below[j, sites[j]]

        if rolling:
            rate = rates[sites[front] - 1]
            for x in range(touch + 1):
                values[uintp(row + x)] *= rate
        values[row] += entering[others]
        loss = rates[sites[front]]
        for j in range(1, front + 1):
            site = sites[j]
            if j < front and sites[j + 1] > site + ell:
                loss = loss + rates[site]
            if (j == 1 or site > sites[j - 1] + ell) and (j < front or not rolling):
                origin = row - below[j, site] + below[j, site - 1]
                rate = rates[site - 1]
                for x in range(touch if j == 1 else touch + 1):
                    values[uintp(row + x)] += rate * values[uintp(origin + x)]

        flux = loss - loss
        for x in range(touch):
            stay = 1 / (loss + rates[x])
            gain = values[uintp(row + x)] + flux
            values[uintp(row + x)] = gain * stay
            flux = gain * (stay * rates[x])
        values[row + touch] = (values[row + touch] + flux) / loss

        # Where rod j touches rod j + 1, the correlation that omits rod j + 1 counted a hop of
        # rod j that cannot happen. Give it back.
        rest = others - sites[1]
        blocked = rates[touch] * values[row + touch]
        fewer[rest + touch] += blocked
        fewer[rest + touch + 1] -= blocked
        for j in range(1, front):
            site = sites[j]
            rest -= below[j, sites[j + 1]]
            if sites[j + 1] == site + ell:
                before, after, rate = rest + below[j, site], rest + below[j, site + 1], rates[site]
                for x in range(touch + 1):
                    blocked = rate * values[uintp(row + x)]
                    fewer[uintp(before + x)] += blocked
                    fewer[uintp(after + x)] -= blocked
            rest += below[j, site]

        j = 1
        while j < front and sites[j + 1] == sites[j] + ell:
            j += 1
        sites[j] += 1
        for lower in range(1, j):
            sites[lower] = lower * ell


@kernel
def require_free_entry(
    ell: int,
    length: int,
    below: NDArray[Any],
    sites: NDArray[Any],
    more: NDArray[Any],
    values: NDArray[Any],
) -> None:
    """Take from m of k ≥ 1 rods the cases in which one more rod blocks the entry.

    `more` is m of k + 1 rods, and `sites` is scratch of length k.
    """
    front = len(sites) - 1
    for j in range(front + 1):
        sites[j] = (j + 1) * ell
    while sites[front] < length:
        index = row = 0
        for j in range(front + 1):
            index += below[j, sites[j]]
            row += below[j + 1, sites[j]]
        for x in range(min(ell, sites[0] - ell + 1)):
            values[index] -= more[row + x]

        j = 0
        while j < front and sites[j + 1] == sites[j] + ell:
            j += 1
        sites[j] += 1
        for lower in range(j):
            sites[lower] = (lower + 1) * ell
