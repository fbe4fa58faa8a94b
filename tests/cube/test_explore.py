"""The viewer, driven by matplotlib's own events."""

import gc
import io

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backend_bases import KeyEvent, MouseEvent, NavigationToolbar2
from numpy.testing import assert_allclose, assert_array_equal
from synthetic import CUBE_X, KMS, X, cube, cube_values, observed, profile, spectrum

from specutils_agd import AGDWarning, Multiplet, decompose_cube, read_result
from specutils_agd._core.writable import record_of
from specutils_agd._plot.explore import explore


class Window:
    def __init__(self, fit, with_data=True):
        with pytest.warns(AGDWarning, match="no screen"):
            source = fit._data.source if with_data else None
            self.figure = explore(record_of(fit), fit.maps, fit._pixel, source)
        gc.collect()
        self.figure.canvas.draw()
        (self.map, self.bar, self.menu), (self.top, self.below) = (
            s.axes for s in self.figure.subfigs
        )

    def click(self, axes, x, y):
        place = axes.transData.transform((x, y))
        self.send(MouseEvent("button_press_event", self.figure.canvas, *place, button=1))

    def press(self, key):
        self.send(KeyEvent("key_press_event", self.figure.canvas, key))

    def choose(self, name):
        (entry,) = (text for text in self.menu.texts if text.get_text() == name)
        place = entry.get_window_extent().get_points().mean(0)
        self.send(MouseEvent("button_press_event", self.figure.canvas, *place, button=1))

    def send(self, event):
        self.figure.canvas.callbacks.process(event.name, event)

    @property
    def data(self):
        return self.top.lines[0].get_ydata()

    @property
    def image(self):
        return self.map.images[0].get_array().filled(np.nan)

    @property
    def values(self):
        return [line.split() for line in self.figure.subfigs[1].texts[1].get_text().splitlines()]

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
    window.choose("mean_error")
    assert_array_equal(window.image, fit.maps["mean_error"].value)


def test_clouds_are_coloured_and_numbered():
    window = Window(decompose_cube(cube()).link())
    assert len(np.unique(window.top.collections[0].get_colors(), axis=0)) == 2
    assert [text.get_text() for text in window.top.texts] == ["1", "0"]
    assert [row[0] for row in window.values] == ["cloud", "1", "0"]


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
    window.choose("channel")
    assert window.map.get_title().startswith("Components at")


def test_the_arrows_keep_the_zoom_and_the_toolbar_keeps_its_other_keys():
    window = Window(decompose_cube(cube()))
    toolbar, whole = NavigationToolbar2(window.figure.canvas), window.top.get_xlim()
    toolbar.push_current()
    zoom = window.top.set_xlim(10, 20)
    toolbar.push_current()
    window.press("left")
    assert window.top.get_xlim() == zoom
    toolbar.zoom()
    before = window.data
    window.click(window.map, 0, 0)
    assert np.array_equal(window.data, before)
    window.press("h")
    assert window.top.get_xlim() == whole


@pytest.mark.parametrize("kind", ["cube", "image"])
def test_a_click_on_the_spectrum_and_the_keys_map_a_channel(kind):
    values = cube_values()
    image = spectrum(np.moveaxis(values, 0, -1)[..., ::-1], CUBE_X[::-1])
    window = Window(decompose_cube(cube() if kind == "cube" else image))
    window.click(window.top, 15.1, 1)
    assert_array_equal(window.image, values[30])
    for key in "..,.":
        window.press(key)
    assert_array_equal(window.image, values[32])
    assert window.map.get_title().startswith("Data at 16 ")


def test_without_the_data_a_channel_is_that_of_the_components():
    fit = decompose_cube(cube())
    window = Window(fit, with_data=False)
    window.click(window.below, 33, 0)
    assert_allclose(window.image, fit.model_cube().filled_data[66].value, rtol=0.01)


def test_the_sky_the_statuses_and_the_values_are_spelled_out_in_km_per_s():
    values = cube_values()
    values[:, 0, 0] = np.nan
    values[:, 1, 1] += profile(CUBE_X, 2, 47.3, 1)
    fit = decompose_cube(cube(values).with_spectral_unit(u.m / u.s))
    window = Window(fit)
    assert window.map.get_xlabel() == "Galactic longitude"
    window.click(window.map, 1, 1)
    assert "glon 29.99000°, glat 0.01000°" in window.figure.subfigs[1].texts[0].get_text()
    header, *rows = window.values
    assert header == ["amplitude", "mean", "[km/s]", "fwhm", "[km/s]", "flags"]
    means = [float(row[1].split("±")[0]) for row in rows]
    assert_allclose(means, fit[1, 1].components["mean"].to_value(KMS), atol=0.01)
    assert "edge" in rows[-1][-1]
    assert "km" in window.below.get_xlabel()
    window.choose("status")
    names = [text.get_text() for text in window.bar.get_yticklabels()]
    assert {"ok", "poor fit", "no data"} < set(names)
    window.choose("mean")
    assert_allclose(window.image, fit.maps["mean"].value / 1e3)
    assert "km" in window.map.get_title()


def test_a_frequency_cube_is_read_in_velocities():
    axis, doppler = 1.42e9 * (1 - CUBE_X / 299792.458), {"velocity_convention": "radio"}
    flux = np.moveaxis(cube_values(), 0, -1)
    in_hertz = spectrum(flux, axis, axis_unit=u.Hz, rest_value=1.42 * u.GHz, **doppler)
    window = Window(decompose_cube(in_hertz))
    assert_allclose(
        sorted(float(row[1].split("±")[0]) for row in window.values[1:])[1], 33, atol=0.2
    )
    assert "km" in window.top.child_axes[0].get_xlabel()
    window.click(window.top, 1.42e9 * (1 - 15 / 299792.458), 1)
    assert window.map.get_title().startswith("Data at 15 ")


def test_a_long_table_is_cut_to_the_most_significant():
    flux = observed([[1 + k, 6 * k - 24, 0.6] for k in range(8)])
    window = Window(decompose_cube(spectrum(np.array([flux, flux]))))
    assert [round(float(row[0].split("±")[0])) for row in window.values[1:-1]] == [3, 4, 5, 6, 7, 8]
    assert " ".join(window.values[-1]) == "and 2 less significant"


def test_a_long_list_of_maps_scrolls_to_its_end():
    names = Multiplet([6560, 6566, 6572] * u.AA, names=["a", "b", "c"])
    flux = observed([[3, -6, 0.6], [2, 0, 0.6], [1, 6, 0.6]])
    stack = spectrum(np.array([flux, flux]), X + 6566, axis_unit=u.AA)
    window = Window(decompose_cube(stack, multiplet=names))
    last = window.menu.texts[-1]
    assert last.get_window_extent().y1 < 0
    for x in (1000, 50):  # only over the list
        window.send(MouseEvent("scroll_event", window.figure.canvas, x, 300, step=-50))
        assert (0 < last.get_window_extent().y0 < 30) == (x == 50)
    window.choose(last.get_text())
    assert window.map.get_title() == last.get_text()
