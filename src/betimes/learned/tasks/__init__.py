"""What the user asks for, what became of each case, and what a commitment earns."""
