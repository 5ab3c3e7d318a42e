"""The problem in the model's coordinates, and what each constraint is there."""
