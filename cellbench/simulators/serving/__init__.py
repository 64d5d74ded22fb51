"""Serves a simulated bench to other processes, in real time."""
