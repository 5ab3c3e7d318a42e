"""Everything that guesses. It may sample, run out of time and be wrong: `proof` decides what counts."""
