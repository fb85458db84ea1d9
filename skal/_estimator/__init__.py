"""The optimizer: its parameters and state, the loop of `fit`, the result, and pickling."""
