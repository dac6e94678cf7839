"""Upper bounds on a plan's regret over a range of parameters. A proven sleep rests on these."""
