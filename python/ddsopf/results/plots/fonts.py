"""Finds fonts for names in scripts that matplotlib's own font lacks."""

from collections.abc import Iterable

from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

FONT = "DejaVu Sans"  # comes with matplotlib


class Fonts:
    """The installed families that between them draw as much of some texts as they can."""

    def __init__(self, texts: Iterable[str]) -> None:
        self.families = [FONT]
        wanted = {char for text in texts for char in text if char.isprintable()}
        self._missing = _lacking(findfont(FontProperties(family=[FONT])), wanted)
        upright = {
            entry.name: entry.fname
            for entry in fontManager.ttflist
            if (entry.style, entry.weight) == ("normal", 400) and "Last Resort" not in entry.name
        }
        for family, file in sorted(upright.items()):
            if self._missing and (left := _lacking(file, self._missing)) != self._missing:
                self.families.append(family)
                self._missing = left

    def spell(self, text: str) -> str:
        """Write what no font can draw as an escape, which unlike an empty box still tells names apart."""
        return "".join(ascii(char)[1:-1] if char in self._missing else char for char in text)


def _lacking(file: str, chars: set[str]) -> set[str]:
    try:
        font = get_font(file)
    except (OSError, RuntimeError):  # matplotlib's list of fonts may outlive a font
        return chars
    return {char for char in chars if not font.get_char_index(ord(char))}
