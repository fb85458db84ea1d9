"""Reading a campaign: the recommended run, sensitivities, shadow prices and a stopping rule.

Nothing is imported here, so that `skal status` can use the wording without loading the models.
"""
