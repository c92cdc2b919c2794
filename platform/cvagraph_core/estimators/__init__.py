"""Other ways to estimate CVA than the cube's own, and the bias of a time grid."""
