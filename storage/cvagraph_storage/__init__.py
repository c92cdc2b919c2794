"""What is kept: job tables in, the zarr run store and result tables out."""
