"""Chooses between the Python loops and their compiled twins, which give the same results.

A twin is a Cython module that lies beside its Python module, with `_` before its name. The build
makes all of them or none.
"""

import os
from importlib.util import find_spec

compiled = os.environ.get("OCELSTREAM_PURE", "") in ("", "0") and bool(
    find_spec("ocelstream.model._records")
)
