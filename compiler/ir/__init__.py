"""The intermediate form: structured code over scalars and arrays, between the mathematics and the targets."""
