"""The feasible set: what each constraint is in the model space, and the projection onto all of them."""
