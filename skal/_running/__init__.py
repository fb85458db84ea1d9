"""Running blackboxes: here, through joblib, on executors, and as outside programs."""
