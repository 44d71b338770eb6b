"""A frequency response from a logged test, without a model of the plant."""
