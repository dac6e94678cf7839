"""What is due now, and what a policy earns on cases that it has not seen."""
