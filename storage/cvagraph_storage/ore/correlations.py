"""The correlations of ORE's Brownian motions, as those of a job's drivers."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.hull_white import STEADY
from cvagraph_storage.ore.xml import Element

Mixes = Mapping[str, Floats]
"""By our name of each driver of one of ORE's factors: its (piece of time, Brownian motion) weights."""


def correlation_rows(elements: Iterable[Element], factors: Mapping[str, Mixes]) -> list[dict[str, object]]:
    """`factors` are by ORE's name, such as IR:EUR or FX:USDEUR."""
    given: dict[tuple[str, str], dict[tuple[int, int], float]] = defaultdict(dict)
    stated_at: dict[tuple[str, str], Element] = {}
    for element in elements:
        (one, i, sign), (other, j, other_sign) = (_side(element, side, factors) for side in "12")
        if one not in factors or other not in factors:
            continue
        value = sign * other_sign * element.value(vocabulary.number)
        if one == other and i != j and one.startswith("IR:"):
            if value:
                raise element.error("An HWModel's Brownian motions are independent. Put this into its Sigma.")
            continue
        if abs(value) > 1 or (one, i) == (other, j):
            raise element.error("It must be from -1 to 1, and between two factors.")
        if (other, one) in given and (one != other or i > j):
            one, other, i, j = other, one, j, i
        given[one, other][i, j], stated_at[one, other] = value, element
    rows: list[dict[str, object]] = []
    for (one, other), entries in given.items():
        for first, left in factors[one].items():
            for second, right in factors[other].items():
                by_piece = sum(value * np.outer(left[:, i], right[:, j]) for (i, j), value in entries.items())
                found = np.asarray(by_piece)[np.outer(left.any(axis=1), right.any(axis=1))]
                if found.size and np.ptp(found) > STEADY:
                    raise stated_at[one, other].error(
                        f"Sigma makes the correlation of {first} and {second} move with time, which is not "
                        "supported. Let only the lengths of its columns change."
                    )
                if found.any():
                    rows.append(
                        {"first": first, "second": second, "correlation": round(float(found.mean()), 14)}
                    )
    return rows


def _side(element: Element, side: str, factors: Mapping[str, Mixes]) -> tuple[str, int, float]:
    """The factor, which of its Brownian motions is meant, and −1 if it is named as the inverse rate."""
    key, index, sign = vocabulary.name(element.attribute(f"factor{side}", str) or ""), 0, 1.0
    name, _, last = key.rpartition(":")
    if ":" in name and last.isdecimal() and key not in factors:
        key, index = name, int(last)
    if (stated := element.attribute(f"index{side}", vocabulary.integer)) is not None:
        index = stated
    if key.startswith("FX:") and key not in factors:
        key, sign = f"FX:{key[6:]}{key[3:6]}", -1.0
    for mix in factors.get(key, {}).values():
        if not 0 <= index < mix.shape[1]:
            raise element.error(
                f"{key} has no Brownian motion {index}. They count from 0 to {mix.shape[1] - 1}."
            )
    return key, index, sign
