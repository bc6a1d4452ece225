"""Fonts for users' names, which may be in any script."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure

_WIDE = ("Noto Sans CJK JP", "Hiragino Sans", "Yu Gothic", "Meiryo", "Microsoft YaHei", "Malgun Gothic", "IPAexGothic")


@cache
def fallbacks() -> list[str]:
    """The installed fonts that have Chinese, Japanese or Korean."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [name for name in (*_WIDE, "Arial Unicode MS") if name in installed]


@cache
def _say_once() -> None:
    logging.getLogger("hbeta").warning(
        "hbeta: some letters of a name show as boxes in the figure. To see them, install Noto Sans CJK."
    )


@contextmanager
def _one_message() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph|Matplotlib currently does not support")
        yield
    for each in caught:
        if str(each.message).startswith(("Glyph", "Matplotlib currently does not support")):
            _say_once()
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


class LetteredFigure(Figure):
    """Says once, and plainly, that letters are missing, in place of a warning for each."""

    def draw(self, renderer: Any) -> None:
        with _one_message():
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **kwargs: Any) -> Any:
        with _one_message():
            return super().get_tightbbox(*args, **kwargs)
