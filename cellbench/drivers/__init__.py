"""The only code that touches hardware: loads, supplies and the BMS bus."""
