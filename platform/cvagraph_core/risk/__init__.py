"""How CVA responds to its inputs: shifts, what they reach, and derivatives on blocks of paths."""
