"""One test on one bench: configuration, control loop, safety, record."""
