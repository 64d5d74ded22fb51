"""A reader that never ends, and lets no other thread run."""

import re

from cellbench.logs.formats import isolated


def read():
    isolated.LEAST_S = 0.1
    isolated.allow(0)
    return re.fullmatch("(a+)+b", "a" * 99)
