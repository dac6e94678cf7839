"""How long a plan stays optimal as its parameters drift: proven from bounds, or estimated."""
