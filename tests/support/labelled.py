"""The vector a = 2, b = 1, in forms that list b first."""

from collections import namedtuple

import numpy as np
import pandas as pd

LABELLED = {
    "column": pd.Series({"b": 1, "a": 2}).to_frame(),
    "dict": {"b": 1, "a": 2},
    "Series": pd.Series({"b": 1, "a": 2}),
    "Series in capitals": pd.Series({"B": 1, "A": 2}),
    "DataFrame": pd.DataFrame({"b": [1], "a": [2]}),
    "named tuple": namedtuple("Point", "b a")(1, 2),
    "record": np.array([(1, 2)], dtype=[("b", float), ("a", float)])[0],
}
