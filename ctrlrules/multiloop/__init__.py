"""Several loops on one plant: interaction, pairing, decouplers, and one controller a loop."""

from ._decoupler import decoupler
from ._interaction import niederlinski, rga
from ._pairing import Pairing, pairing

__all__ = ["Pairing", "decoupler", "niederlinski", "pairing", "rga"]
