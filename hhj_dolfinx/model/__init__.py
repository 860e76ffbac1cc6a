"""What the user states: the plate, its sections, supports, loads and places."""
