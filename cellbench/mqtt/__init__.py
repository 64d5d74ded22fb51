"""Telemetry and commands through a lab's MQTT broker, on a thread that no test waits for."""
