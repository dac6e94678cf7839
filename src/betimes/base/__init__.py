"""What every layer uses, with no knowledge of the domain."""
