"""The problem file's sections, as plain validated values."""
