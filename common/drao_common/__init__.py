"""What the coordinator, the workers and the client share."""
