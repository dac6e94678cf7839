"""The parts and the templates of the HTML report."""
