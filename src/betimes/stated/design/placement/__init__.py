"""The value of sensors, and where further ones gain most."""
