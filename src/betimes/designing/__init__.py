"""Choose what a problem leaves open: where sensors go, and what would make a policy optimal."""
