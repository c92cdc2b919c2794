"""The nightly job: a folder of dated runs, and what monitoring reads of it."""
