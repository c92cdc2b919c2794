"""What comes between the cube and publishing. `steps` lists it in order."""
