"""How a command ended, for a shell or a scheduler. A complete run ends with 0."""

FAILED = 1
BAD_INPUT = 2
TRADES_LEFT_OUT = 3
