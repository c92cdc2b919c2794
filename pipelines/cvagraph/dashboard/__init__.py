"""`cvagraph dashboard`. The server keeps no session: a view's address says all that it shows."""
