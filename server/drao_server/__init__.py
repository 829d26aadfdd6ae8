"""The coordinator: risk measures, methods, the driver, jobs and services."""
