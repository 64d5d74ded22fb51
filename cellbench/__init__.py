"""A hardware-in-the-loop battery test bench controller."""

__version__ = "0.1.0"
