"""The optimizer: its parameters and planner, the loop of `fit`, the result, and pickling."""
