"""From exposure to CVA, with its error."""
