"""What differs from one of python-can's adapters to the next."""
