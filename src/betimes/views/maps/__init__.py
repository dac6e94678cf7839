"""A plan on its network or process: laid out once, for the report and for figures."""
