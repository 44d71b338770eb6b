"""A controller of any structure as one source file, in C99 or in Python."""

from ._generate import LANGUAGES, Checked, block_rows, generate, law_rows, plant_rows
