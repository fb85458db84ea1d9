"""The tokenizer for formulas and constraint strings."""

import re
from typing import NamedTuple

from skal._utils.values import shown

MAX_LENGTH = 10_000

#: What word processors and keyboards put in place of the plain symbols.
_SYMBOL_ALIASES = {
    "≤": "<=", "⩽": "<=", "≦": "<=", "≥": ">=", "⩾": ">=", "≧": ">=", "≠": "!=",
    "±": "+-", "+/-": "+-", "+/−": "+-", "+−": "+-", "−": "-", "–": "-",
    "×": "*", "·": "*", "⋅": "*", "÷": "/", "^": "**",
}  # fmt: skip
_SYMBOLS = [*_SYMBOL_ALIASES, "<=", ">=", "==", "!=", "+-", "**", *"+-*/(),"]
_ERROR_HINTS = {
    "<": "write <= in place of <: a limit includes its end",
    ">": "write >= in place of >: a limit includes its end",
    "=": "write == in place of =",
    "=<": "write <= in place of =<",
    "=>": "write >= in place of =>",
    "`": "a backtick is not closed",
}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)"
    r"|(?P<name>[^\W\d²³](?:[^\W²³]|[\u0300-\u036f])*)"
    r"|`(?P<quoted>(?:[^`]|``)+)`"
    r"|[\"“'‘](?P<text>(?<=[\"“])[^\"“”]*|(?<=['‘])[^'‘’]*)[\"”'’]"
    rf"|(?P<symbol>{'|'.join(map(re.escape, sorted(_SYMBOLS, key=len, reverse=True)))})"
    r"|(?P<power>[²³])"
    r"|(?P<other>=[<>]|\S)"
)


class Token(NamedTuple):
    """Its `kind` is "number", "name", "quoted", "text", "symbol", "other" or "end"."""

    kind: str
    text: str
    start: int


def tokenize(text: str) -> list[Token]:
    """Split `text`. The last token has the kind "end"."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"expected at most {MAX_LENGTH} characters, got {len(text)}.")
    tokens = []
    for match in _TOKEN.finditer(text):
        kind, start = str(match.lastgroup), match.start()
        lexeme = match[kind]
        if kind == "power":
            tokens += [
                Token("symbol", "**", start),
                Token("number", str("²³".find(lexeme) + 2), start),
            ]
        elif kind == "quoted":
            tokens.append(Token(kind, lexeme.replace("``", "`"), start))
        elif kind == "number":
            tokens.append(Token(kind, lexeme.replace("−", "-"), start))
        else:
            tokens.append(
                Token(
                    kind, _SYMBOL_ALIASES.get(lexeme, lexeme) if kind == "symbol" else lexeme, start
                )
            )
    return [*tokens, Token("end", "", len(text))]


def unexpected(token: Token, expected: str) -> ValueError:
    """Return the error for a token that does not belong where it is."""
    if token.kind == "other" and token.text in _ERROR_HINTS:
        return ValueError(f"{_ERROR_HINTS[token.text]}.")
    found = (
        "the end" if token.kind == "end" else f"{shown(token.text)} at character {token.start + 1}"
    )
    return ValueError(f"expected {expected}, got {found}.")
