"""What an R variable is called in Python."""

import keyword
import re
import unicodedata

# Names that translated code, or IPython, needs for itself.
_TAKEN = {"r", "print", "float", "In", "Out", "exit", "quit", "open", "get_ipython"}


def python_name(name: str) -> str:
    """`my.data` becomes `my_data`, and `lambda` becomes `lambda_`."""
    text = unicodedata.normalize("NFKC", name)
    text = "".join(letter if f"x{letter}".isidentifier() else "_" for letter in text)
    if not text.isidentifier() or text.startswith("_"):
        text = f"x{text}"
    return f"{text}_" if keyword.iskeyword(text) or text in _TAKEN else text


_RESERVED = {
    *("if", "else", "repeat", "while", "function", "for", "next", "break", "in"),
    *("TRUE", "FALSE", "NULL", "Inf", "NaN", "NA"),
    *("NA_integer_", "NA_real_", "NA_character_", "NA_complex_"),
}


def syntactic(name: str) -> str:
    """R's `make.names`, for one name."""
    text = name if re.match(r"[^\W\d_]|\.(?!\d)", name) else f"X{name}"
    text = re.sub(r"[^\w.]", ".", text)
    return f"{text}." if text in _RESERVED else text


def quoted(name: str) -> str:
    """A name as R code."""
    if syntactic(name) == name:
        return name
    return "`" + re.sub(r"[`\\]", r"\\\g<0>", name).replace("\n", "\\n") + "`"


def made_unique(names: list[str]) -> list[str]:
    """R's `make.unique`: a repeat gets the first free ending of .1, .2 and so on."""
    taken, unique = set(names), []
    count: dict[str, int] = {}
    for name in names:
        new = name
        while name in count and new in taken:
            count[name] += 1
            new = f"{name}.{count[name]}"
        count.setdefault(name, 0)
        taken.add(new)
        unique.append(new)
    return unique
