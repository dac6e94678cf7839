"""What the stated and the learned half share: costs, the policy interface and its records."""
