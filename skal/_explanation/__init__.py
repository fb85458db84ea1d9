"""What the runs and the models have to say: the answer, what matters, and whether to go on.

Nothing is imported here, so that `skal status` can use the wording without loading the models.
"""
