"""Legs, to which every swap resolves, and their cash flows.

A `leg` is a set of conventions, and a `batch` the legs of many trades that share one. `interest`,
`compounding`, `prices` and `inflation` turn a batch into flows. `rows` are those of the legs table.
"""
