"""From a design to a real controller: its settings or its code, and back from the settings."""

from ._export import export
from ._result import Export, reworded
from ._reverse import from_settings, read_settings
from ._running import Running
from ._setup import MissingArgumentsError
from ._subject import times_as_read
from .targets import target_names, target_of
