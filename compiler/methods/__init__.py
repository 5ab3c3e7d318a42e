"""The methods. Each is written once, against the vocabulary, and compiled for every geometry and target."""
