"""Two-stage linear programs in SMPS format: a core, a time and a stoch file."""
