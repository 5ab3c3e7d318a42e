"""From a `Problem` to the text of a solver."""

VERSION = "0.1.0"
