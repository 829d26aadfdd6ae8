"""The command line. Each module imports heavy packages inside its commands only."""
