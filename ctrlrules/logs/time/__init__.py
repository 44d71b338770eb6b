"""From stamps, dates and counts to times on one axis."""
