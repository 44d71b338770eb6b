"""A controller of any structure as one source file, in C99 or in Python."""

from ._generate import LANGUAGES, Checked, generate
