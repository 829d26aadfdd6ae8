"""The process behind `drao server`: its services, its workers and its stored jobs."""
