"""Jobs from the input files of other engines."""
