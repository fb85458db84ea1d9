"""Types, errors, warnings, extras and text decoding: what every other part may use."""
