"""The page on a Bokeh server: its fields, figures and texts. What they show comes from `work`."""

from ._server import bound, listen
