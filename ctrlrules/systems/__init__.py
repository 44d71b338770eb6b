"""Systems with exact delays: their algebra, Padé models, parser and standard plants."""
