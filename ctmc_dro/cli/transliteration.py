"""ASCII for what a terminal's encoding lacks, such as Greek letters in Windows-1252."""

import codecs
import unicodedata

HANDLER = "ctmc_dro.spell"  # for the `errors` of a text stream
_SIGNS = {
    "±": "+/-", "≤": "<=", "≥": ">=", "×": "x", "−": "-", "–": "-", "—": "-", "§": "section ", "√": "sqrt ", "→": "->",
    "λ": "lambda", "─": "-", "━": "-", "·": "*", "’": "'", "‘": "'", "“": '"', "”": '"',
}  # fmt: skip


def spell(character: str) -> str:
    """A sign in ASCII, a Greek letter by its name, a letter without its accent; or else an escape."""
    if character in _SIGNS:
        return _SIGNS[character]
    name = unicodedata.name(character, "").split()
    if name[:1] == ["GREEK"] and len(name) == 4:
        return name[-1].lower() if name[1] == "SMALL" else name[-1].title()
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (bare or character.encode("ascii", "backslashreplace")).decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(spell, error.object[error.start : error.end])), error.end


codecs.register_error(HANDLER, _spell_out)
