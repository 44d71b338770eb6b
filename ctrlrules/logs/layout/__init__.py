"""How a table holds its signals: by one clock, by a clock each, or in long form."""
