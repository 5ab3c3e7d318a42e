"""The problem language: text in, an immutable `Problem` out."""
