"""The network that a file, a topology or a program describes, and its parts."""
