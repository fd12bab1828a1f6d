"""Running loops on equipment, in real time."""
