"""Why CVA moved between two runs. `causes` turns one job into the other, and `walk` values each step."""
