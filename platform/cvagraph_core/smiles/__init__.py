"""Vol surfaces: built from a job's quotes, read by its options, and carried onto the paths by `path_vols`."""
