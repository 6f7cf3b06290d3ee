"""Which periods are alike: groups of them, and a few that can stand for all."""

import numpy as np

from pydcots.runtime.arrays import Array, Indices


def group_alike(features: Array, weights: Array, count: int) -> list[Indices]:
    """At most `count` groups of rows, made by halving the most scattered group along its widest feature."""

    def scatter(rows: Indices) -> Array:
        if not weights[rows].any() or not np.ptp(features[rows], axis=0).any():
            return np.zeros(features.shape[1])
        return weights[rows] @ (features[rows] - np.average(features[rows], 0, weights[rows])) ** 2

    groups = [np.arange(len(features))]
    scatters = [scatter(groups[0])]
    while len(groups) < count:
        widest = int(np.argmax([each.sum() for each in scatters]))
        rows = groups[widest]
        values = features[rows, np.argmax(scatters[widest])]
        if not scatters[widest].any() or values.min() == values.max():
            break
        low = values <= min(np.average(values, weights=weights[rows]), np.nextafter(values.max(), -np.inf))
        low[np.argmin(values)] = True
        groups[widest : widest + 1] = rows[low], rows[~low]
        scatters[widest : widest + 1] = scatter(rows[low]), scatter(rows[~low])
    return groups


def choose_sample(features: Array, weights: Array, count: int) -> Indices:
    """At most `count` rows. Half are typical, to get the mean right, and half extreme, since plans fail there."""
    chosen = [
        int(rows[np.argmin(_distances(features[rows], np.average(features[rows], 0, weights[rows])))])
        for rows in group_alike(features, weights, max(count // 2, 1))
        if weights[rows].any()
    ]
    total = features.sum(axis=1)
    chosen += [int(np.argmax(total)), int(np.argmin(total))]
    return spread_out(features, list(dict.fromkeys(chosen)), count)


def spread_out(features: Array, first: list[int], count: int) -> Indices:
    """The `first` rows, and then each time the row farthest from those before, until none differs from them."""
    chosen, nearest = list(first), np.min([_distances(features, features[row]) for row in first], axis=0)
    while len(chosen) < count and nearest.max() > 0:
        chosen.append(int(np.argmax(nearest)))
        nearest = np.minimum(nearest, _distances(features, features[chosen[-1]]))
    return np.array(chosen)


def represented_weights(features: Array, weights: Array, sample: Indices) -> Array:
    """Each row's weight goes to the row of the sample that is nearest to it. Those rows keep their own."""
    nearest = np.argmin([_distances(features, features[row]) for row in sample], axis=0)
    nearest[sample] = np.arange(len(sample))
    return np.bincount(nearest, weights, len(sample)).astype(float)


def _distances(features: Array, point: Array) -> Array:
    return ((features - point) ** 2).sum(axis=1)
