"""The layers of the textbook picture, which can be shown one at a time."""

import numbers
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ...errors import InputError
from ...keywords import unknown
from .drawing import legend_below

LAYERS = ("constraints", "feasible-set", "objectives", "relaxation", "responses", "optimum")
"""In the order of a lecture."""
SOLUTION = frozenset({"relaxation", "responses", "optimum"})


def chosen_layers(layers: int | str | Iterable[str] | None, *, solution: bool) -> frozenset[str]:
    """Returns the names of the layers to show. A number stands for so many from the start. Raises `InputError`."""
    if layers is None:
        names = list(LAYERS)
    elif isinstance(layers, numbers.Integral) and not isinstance(layers, bool) and 0 <= int(layers) <= len(LAYERS):
        names = list(LAYERS[: int(layers)])
    elif isinstance(layers, Iterable):
        names = [layers] if isinstance(layers, str) else list(layers)
    else:
        raise InputError(
            f"layers must be a number up to {len(LAYERS)}, or some of {', '.join(LAYERS)}, not {layers!r}."
        )
    for name in names:
        if name not in LAYERS:
            raise unknown("layer", name, LAYERS)
    return frozenset(names) if solution else frozenset(names) - SOLUTION


class Layers:
    """Sorts what is drawn into layers. All are drawn, so that labels keep their places, and some are then removed."""

    def __init__(self, ax: Axes) -> None:
        self._ax = ax
        self._layer_of: dict[Artist, str] = {}

    @contextmanager
    def drawing(self, layer: str) -> Iterator[None]:
        """Puts what is drawn within the block into the layer."""
        before = set(self._ax.get_children())
        yield
        self._layer_of.update((artist, layer) for artist in self._ax.get_children() if artist not in before)

    def show_only(self, shown: frozenset[str], *, keep_room: bool) -> None:
        """Removes the other layers, and adds the legend. With `keep_room`, its size does not depend on the layers."""
        hidden = [artist for artist, layer in self._layer_of.items() if layer not in shown]
        handles = self._ax.get_legend_handles_labels()[0]
        if keep_room:
            handles.sort(key=self._position)
        else:
            handles = [handle for handle in handles if handle not in hidden]
        if handles:
            legend = legend_below(self._ax, handles)
            for artist, mark, text in zip(handles, legend.legend_handles, legend.get_texts(), strict=True):
                if artist in hidden and mark is not None:
                    mark.set_visible(False)
                    text.set_visible(False)
        for artist in hidden:
            artist.remove()

    def _position(self, artist: Artist) -> int:
        return LAYERS.index(self._layer_of[artist]) if artist in self._layer_of else len(LAYERS)
