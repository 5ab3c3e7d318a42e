"""From a metric to an isometry with a model space, or to the equations of its geodesics."""
