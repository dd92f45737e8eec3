"""Results, as people and programs read them. Lower bounds are rounded down, and upper bounds up."""
