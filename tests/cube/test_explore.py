"""The viewer, driven by matplotlib's own events."""

import gc
import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backend_bases import KeyEvent, MouseEvent
from numpy.testing import assert_allclose, assert_array_equal
from synthetic import CUBE_X, cube, cube_values, spectrum

from specutils_agd import AGDWarning, decompose_cube, read_result


class Window:
    def __init__(self, fit):
        with pytest.warns(AGDWarning, match="no screen"):
            self.figure = fit.explore()
        gc.collect()
        self.figure.canvas.draw()
        (self.map, _, self.menu), (self.top, self.below) = (s.axes for s in self.figure.subfigs)

    def click(self, axes, x, y):
        place = axes.transData.transform((x, y))
        self.send(MouseEvent("button_press_event", self.figure.canvas, *place, button=1))

    def press(self, key):
        self.send(KeyEvent("key_press_event", self.figure.canvas, key))

    def send(self, event):
        self.figure.canvas.callbacks.process(event.name, event)

    @property
    def data(self):
        return self.top.lines[0].get_ydata()

    @property
    def pixels(self):
        return np.array(self.figure.canvas.buffer_rgba())


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_click_and_the_arrows_choose_a_pixel():
    fit, values = decompose_cube(cube()), cube_values()
    window = Window(fit)
    window.click(window.map, 5.2, 0.9)
    assert_array_equal(window.data, values[:, 1, 5])
    assert_allclose(window.below.lines[0].get_ydata(), fit[1, 5].residual.flux.value)
    assert len(window.top.collections[0].get_segments()) == 2
    for key in ("right", "right", "up", "x"):
        window.press(key)
    window.click(window.top, 20, 1)
    assert_array_equal(window.data, values[:, 2, 6])


def test_the_quick_redraw_is_the_full_one():
    window = Window(decompose_cube(cube()))
    before = window.pixels
    window.click(window.map, 1, 1)
    quick = window.pixels
    window.figure.canvas.draw()
    assert (quick != before).mean() > 0.005
    assert (quick != window.pixels).mean() < 0.0005
    window.figure.savefig(io.BytesIO(), format="pdf")
    window.press("up")


def test_the_list_chooses_a_map():
    fit = decompose_cube(cube())
    window = Window(fit)
    (entry,) = (text for text in window.menu.texts if text.get_text() == "mean_error")
    x, y = (
        window.menu.transData.inverted().transform(entry.get_window_extent().get_points()).mean(0)
    )
    window.click(window.menu, x, y)
    assert_array_equal(window.map.images[0].get_array(), fit.maps["mean_error"].value)


def test_clouds_are_coloured_and_numbered():
    window = Window(decompose_cube(cube()).link())
    assert len(np.unique(window.top.collections[0].get_colors(), axis=0)) == 2
    assert [text.get_text() for text in window.top.texts] == ["1", "0"]


def test_blanks_stacks_and_results_without_data(tmp_path):
    values = cube_values()
    values[:, 0, 0] = np.nan
    window = Window(decompose_cube(cube(values)))
    window.click(window.map, 0, 0)
    assert np.isnan(window.data).all()
    decompose_cube(spectrum(values[:, 1].T, CUBE_X)).write(tmp_path / "fit.fits")
    window = Window(read_result(tmp_path / "fit.fits"))
    window.click(window.map, 3, 0)
    assert "data not at hand" in window.figure.subfigs[1].texts[0].get_text()
