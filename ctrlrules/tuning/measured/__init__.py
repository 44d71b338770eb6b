"""A measured frequency response as the plant of the searches and of the verdict."""
