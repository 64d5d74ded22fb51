"""Temperature chambers: their command tables, and the driver that follows one."""
