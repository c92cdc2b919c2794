"""Python's own parser, one thread at a time.

In early releases of Python 3.11, two threads in `ast.parse` at once can raise SystemError. NumPy parses the
header of each stored array, and pydantic the source of each record, and workers do both on many threads.
"""

import threading

PARSER = threading.RLock()
