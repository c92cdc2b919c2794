"""The plan of a run, and the stages that fill and reduce its cube."""
