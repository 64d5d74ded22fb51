"""Several benches behind HTTP and a dashboard."""
