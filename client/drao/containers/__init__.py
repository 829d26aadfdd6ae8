"""A coordinator and a worker for each data file, as Docker containers on this machine."""
