"""The reader's notes are plain text. Those that could change a model are marked."""


class Doubt(str):
    """A note about something that was guessed or repaired, which a fit repeats as a warning."""
