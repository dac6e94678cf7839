"""Learn plans from counts of cases, and test them on cases that they have not seen."""
