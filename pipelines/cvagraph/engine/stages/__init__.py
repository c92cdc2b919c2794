"""The workers' tasks. Each is a pure function of its arguments and the store, so it can be retried."""
