"""Choose what a problem leaves open."""
