"""Every table of the four papers, recomputed through the public interface, and their figures."""

from . import _cvejn, _kadam, _kaya, _patil

PAPERS = (_kaya, _cvejn, _kadam, _patil)
