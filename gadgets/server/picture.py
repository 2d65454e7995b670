"""The singular values against the Marchenko-Pastur edge, drawn as pixels for a scanner's viewer."""

from collections.abc import Sequence

import numpy as np

SIZE = 256
_LEFT, _RIGHT, _TOP, _BOTTOM = 16, 246, 44, 232
_MOST_VALUES = 56

# Each glyph is five rows of three pixels, one octal digit a row.
_ROWS = (
    "75557 26227 71747 71717 55711 74717 74757 71122 75757 75717 25755 65656 65556 74647 34553 72227 55655 44447 "
    "57755 65555 25552 65644 65655 34216 72222 55557 55552 12221 42224 00000"
)
_GLYPHS = dict(zip("0123456789ABDEGIKLMNOPRSTUV() ", _ROWS.split(), strict=True))


def singular_value_picture(values: Sequence[float], edge: float) -> np.ndarray:
    """Bars on a logarithmic scale, bright above the edge and dim below. (SIZE, SIZE) in 0..1, top row first."""
    picture = np.zeros((SIZE, SIZE))
    ratios = np.asarray(values, float) / edge
    shown = np.log(np.maximum(ratios[:_MOST_VALUES], 0.5))
    low, high = np.log(0.5), max(shown.max(), np.log(2))

    def row(level: float) -> int:
        return round(_BOTTOM - (level - low) / (high - low) * (_BOTTOM - _TOP))

    step = (_RIGHT - _LEFT) // len(shown)
    for index, level in enumerate(shown):
        left = _LEFT + index * step
        picture[row(level) : _BOTTOM, left + 1 : left + step] = 1.0 if level > 0 else 0.35
    picture[row(0), _LEFT:_RIGHT] = picture[_BOTTOM, _LEFT:_RIGHT] = picture[_TOP:_BOTTOM, _LEFT - 1] = 0.7

    _write(picture, "SINGULAR VALUES (LOG)", 6, _LEFT)
    _write(picture, f"{np.count_nonzero(ratios > 1)} ABOVE MP EDGE", 22, _LEFT)
    _write(picture, "MP EDGE", row(0) - 14, _RIGHT - 56)
    _write(picture, "1", _BOTTOM + 6, _LEFT)
    if len(shown) > 1:
        _write(picture, f"{len(shown):2}", _BOTTOM + 6, _LEFT + len(shown) * step - 16)
    return picture


def _write(picture: np.ndarray, text: str, top: int, left: int) -> None:
    for index, character in enumerate(text):
        glyph = [[int(digit) >> bit & 1 for bit in (2, 1, 0)] for digit in _GLYPHS[character]]
        picture[top : top + 10, left + 8 * index : left + 8 * index + 6] = 0.8 * np.kron(glyph, np.ones((2, 2)))
