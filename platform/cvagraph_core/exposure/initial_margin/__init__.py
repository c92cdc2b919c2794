"""Initial margin that follows the trades: by the regulatory `schedule`, or `dynamic`, from their deltas.

`calls` turns either into the amounts that a netting set receives and posts.
"""
