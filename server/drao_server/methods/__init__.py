"""Methods, one a file. None does any I/O."""
