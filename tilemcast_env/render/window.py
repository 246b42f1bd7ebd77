"""The window of `render_mode="human"`."""

import logging

import numpy as np
from matplotlib import pyplot


class Window:
    def __init__(self, frames_a_second: int) -> None:
        self._pause_s = 1 / frames_a_second
        self._figure = pyplot.figure("tilemcast", figsize=(11.2, 7.2))
        self._axes = self._figure.add_axes((0, 0, 1, 1))
        self._is_on_screen = self._figure.canvas.required_interactive_framework is not None
        if not self._is_on_screen:
            logging.getLogger(__name__).warning(
                "no window can open here; use render_mode='rgb_array' or 'ansi'"
            )

    def show(self, picture: np.ndarray) -> None:
        self._axes.clear()
        self._axes.imshow(picture)
        self._axes.set_axis_off()
        if self._is_on_screen:
            pyplot.pause(self._pause_s)
            # A drawing that outlasts the pause would else reach the screen a step late.
            self._figure.canvas.flush_events()

    def close(self) -> None:
        pyplot.close(self._figure)
