"""How CVA responds to its inputs: shifts of them, what a shift reaches, and derivatives on blocks of paths."""
