"""The uncertainty of a fit: its sandwich or its bootstrap, behind one interface."""
