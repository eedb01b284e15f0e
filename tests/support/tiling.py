import numpy as np


def assert_tiles(lows, highs, bounds):
    """The boxes cover the domain exactly once, with no allowance for rounding.

    Count each corner of each box with the sign that it has in the box's volume integral. The
    boxes' indicator functions sum to the domain's if and only if all corners cancel but its own.
    """
    low, high = np.array(bounds, dtype=float).T
    free = low < high
    lows, highs = np.array(lows)[:, free], np.array(highs)[:, free]
    assert (lows < highs).all()
    lows, highs = np.vstack([lows, low[free]]), np.vstack([highs, high[free]])
    weights = np.append(np.ones(len(lows) - 1), -1)
    corners, signs = [], []
    for choice in np.ndindex(*[2] * free.sum()):
        corners.append(np.where(choice, highs, lows) + 0.0)
        signs.append(weights * (-1) ** sum(choice))
    _, places = np.unique(np.vstack(corners), axis=0, return_inverse=True)
    assert not np.bincount(places.ravel(), np.concatenate(signs)).any()
