"""The figures of docs/speed.md. Each group is a module with `figures() -> list[Figure]`."""
