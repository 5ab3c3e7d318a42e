"""What the compiler found, for people to read: ordinary SymPy, plain text and LaTeX."""
