"""``python -m bench.stress FAMILY COUNT``: one family's first seeds."""

import sys

from . import tally

print(tally(sys.argv[1], int(sys.argv[2])))
