"""The peak over all frequencies of a matrix's largest or structured singular value."""
