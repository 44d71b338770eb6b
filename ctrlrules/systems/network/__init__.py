"""The second exact form: a state space with internal delays, kept as a sparse network."""
