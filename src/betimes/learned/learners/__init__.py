"""From labelled cases to a policy, through one interface."""
