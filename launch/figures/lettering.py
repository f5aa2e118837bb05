"""Names in any script: drawn with a font that has their letters, or else spelt in Latin ones."""

import functools
import itertools
import unicodedata

from matplotlib import font_manager

_OWN_FONT = "DejaVu Sans"  # comes with matplotlib, and has Greek, Cyrillic, Hebrew and Arabic
# What Windows, macOS and Linux ship for the scripts of Asia.
_WIDER_FONTS = (
    "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Leelawadee UI",
    "Arial Unicode MS", "Hiragino Sans", "Apple SD Gothic Neo",
    "Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei", "WenQuanYi Micro Hei", "Droid Sans Fallback",
    "Noto Sans Devanagari", "Noto Sans Bengali", "Noto Sans Tamil", "Noto Sans Thai",
)  # fmt: skip


@functools.cache
def font_families() -> tuple[str, ...]:
    """matplotlib takes each letter from the first of these that has it."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return (_OWN_FONT, *(name for name in _WIDER_FONTS if name in installed))


def legible(text: str, most: int) -> str:
    """One line of at most `most` letters, all of which the fonts have."""
    text = "".join(letter if letter.isprintable() else " " for letter in unicodedata.normalize("NFC", text))
    if not text.isascii():
        stretches = itertools.groupby(text[: most + 1], _is_drawable)
        text = "".join(
            "".join(part) if drawable else _in_latin("".join(part)) for drawable, part in stretches
        )
    return text if len(text) <= most else text[: most - 1] + "…"


def _in_latin(text: str) -> str:
    from anyascii import anyascii

    return anyascii(text) or "?"


@functools.cache
def _is_drawable(letter: str) -> bool:
    def has_it(family: str, weight: str) -> bool:
        path = font_manager.findfont(font_manager.FontProperties(family=[family], weight=weight))
        return bool(font_manager.get_font(path).get_char_index(ord(letter)))

    return all(any(has_it(family, weight) for family in font_families()) for weight in ("normal", "bold"))
