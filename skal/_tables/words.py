"""The words of skal's own sheets, which may come back as a file or as a frame."""

#: The headings under which a run sheet says what skal expected. The last is followed by a name.
WHY, CHANCE, PREDICTED = "why chosen", "chance of being valid", "predicted "
#: What marks a run in the column "excluded".
YES = ("yes", "y", "x", "true", "1")
