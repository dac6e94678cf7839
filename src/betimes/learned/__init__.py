"""The learned half: plans from event logs, judged on later cases."""
