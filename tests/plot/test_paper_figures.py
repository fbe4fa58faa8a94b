"""What a figure needs to go into a paper: the user's axes, range, title and style; and labels."""

import itertools

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose
from specutils import SpectralRegion
from synthetic import CUBE_X, KMS, LINES, X, cube, cube_values, observed, profile, spectrum, white

from specutils_agd import Multiplet, decompose, decompose_cube, decompose_joint
from specutils_agd._cli import main
from specutils_agd._core.writable import record_of
from specutils_agd._plot.spectrum import plot_decomposition

C = 299792.458
COLUMN = {"figure.figsize": (3.4, 2.8), "font.size": 8}
HCN = [[0.72, -7.06, 0.5], [3.6, 0, 0.5], [2.16, 4.84, 0.5]]
FLAM = u.Unit("1e-17 erg / (s cm2 Angstrom)")


@pytest.fixture(scope="module")
def result():
    return decompose(spectrum())


@pytest.fixture(scope="module")
def galaxy():
    """H-alpha and [N II] at a redshift of 0.1."""
    w = np.arange(7150, 7300, 0.5)
    lines = [[a, 1.1 * m, 2] for a, m in ((9, 6564.61), (2.96, 6585.27), (1, 6549.86))]
    return decompose(spectrum(observed(lines, w), w, FLAM, u.AA), multiplet="halpha_nii")


@pytest.fixture(scope="module")
def joint():
    tau = profile(X, [0.8, 0, 1.2])
    light = 60 * -np.expm1(-tau) + profile(X, [5, 1, 7]) + 0.1 * white(X.size, 1)
    return decompose_joint(spectrum(tau + 0.005 * white(X.size), unit=u.one), spectrum(light))


def named(artists, label):
    return next(artist for artist in artists if artist.get_label() == label)


def notes(axes):
    """Return the place of each note that is drawn, by its text."""
    axes.figure.canvas.draw()
    return sorted((note.xy[0], note.get_text()) for note in axes.texts if note.box is not None)


def position_of(axes, velocity):
    """Return the place on the lower axis that is under a velocity of the upper one."""
    axes.figure.canvas.draw()
    (upper,) = axes.child_axes
    return axes.transData.inverted().transform(upper.transData.transform((velocity, 0)))[0]


def test_it_draws_in_the_axes_that_it_is_given_and_no_others(result):
    figure = plt.figure()
    mine, other = figure.subfigures(1, 2)[0].subplots(1, 2)
    assert result.plot(ax=mine, title="Ours") is figure
    assert (len(plt.get_fignums()), figure.axes, other.has_data()) == (1, [mine, other], False)
    assert (mine.get_title(), mine.get_xlabel()[:8]) == ("Ours", "Velocity")
    assert_allclose(named(mine.lines, "total").get_ydata().max(), 3, atol=0.1)


def test_further_axes_take_the_residual_and_the_derivatives(result):
    top, below, last = panels = plt.subplots(3)[1]
    result.plot(ax=panels, derivatives=True, title="")
    assert_allclose(named(below.lines, "residual").get_ydata(), result.residual.flux.value)
    assert [curve.get_label() for curve in last.lines] == ["2nd", "3rd", "4th"]
    assert top.get_xlim() == below.get_xlim() == last.get_xlim()
    assert top.get_title() == ""


def test_wrong_axes_and_regions_are_refused_before_anything_is_drawn(result, joint):
    figure, panels = plt.subplots(3)
    with pytest.raises(TypeError, match="ax must be matplotlib axes"):
        result.plot(ax=figure)
    with pytest.raises(ValueError, match="holds 3 axes; give one for the fit, or two"):
        result.plot(ax=panels)
    with pytest.raises(ValueError, match="holds 1 axes; give three"):
        result.plot(ax=panels[0], derivatives=True)
    with pytest.raises(ValueError, match="holds 3 axes; give one to divide"):
        joint.plot(ax=panels)
    for each in (result, joint):
        with pytest.raises(ValueError, match="holds no channel"):
            each.plot(region=[40, 50] * KMS)
    with pytest.raises(ValueError, match="only one channel"):
        result.plot(region=[-0.1, 0.1] * KMS)
    assert (len(plt.get_fignums()), [axes.has_data() for axes in panels]) == (1, [False] * 3)


def test_a_region_sets_both_scales(result):
    top, _ = result.plot(region=SpectralRegion(0 * u.m / u.s, 9e4 * u.m / u.s)).axes
    assert_allclose(top.get_xlim(), [0, 30])
    assert top.get_ylim()[1] < 2.5 < LINES[0, 0]


def test_a_multiplets_lines_are_named_where_they_lie(galaxy):
    places, texts = zip(*notes(galaxy.plot().axes[0]), strict=True)
    assert texts == ("N II", r"H$\alpha$", "N II")
    assert_allclose(places, 1.1 * np.array([6549.86, 6564.61, 6585.27]), atol=0.05)
    assert not galaxy.plot(region=[7270, 7290] * u.AA).axes[0].texts


def test_velocities_are_counted_from_a_distant_source(galaxy):
    top = galaxy.plot(region=[-500, 500] * KMS).axes[0]
    centre = 1.1 * 6564.61
    assert_allclose(top.get_xlim(), centre * (1 + np.array([-500, 500]) / C), atol=0.05)
    assert_allclose(position_of(top, 300), centre * (1 + 300 / C), atol=0.05)
    assert r"H$\alpha$ at $z$=0.10000" in top.child_axes[0].get_xlabel()
    top = galaxy.plot(region=[7235, 7255] * u.AA).axes[0]
    assert_allclose(position_of(top, 0), 1.1 * 6585.27, atol=0.05)
    assert "N II" in top.child_axes[0].get_xlabel()


def test_a_nearby_pattern_has_the_velocities_of_its_table():
    frequency = 88631.84666 * (1 - (X + 9) / C)
    result = decompose(spectrum(observed(HCN), frequency, axis_unit=u.MHz), multiplet="hcn_10")
    top, (cloud,) = result.plot().axes[0], result.components
    assert_allclose(position_of(top, cloud["velocity"].value), cloud["mean"].value, atol=1e-4)
    assert [text for _, text in notes(top)] == ["88630.4", "88631.8", "88633.9"]


def test_lines_far_apart_are_named_by_wavelength_and_have_no_velocities():
    w = np.arange(5000, 6000, 2.0)
    data = spectrum(observed([[2, 5200.7, 8], [1, 5800.2, 8]], w), w, axis_unit=u.AA)
    top = decompose(data, multiplet=Multiplet([5200.7, 5800.2] * u.AA, [2, 1])).plot().axes[0]
    assert ([text for _, text in notes(top)], top.child_axes) == (["5200", "5800"], [])


def test_a_line_that_the_pattern_lacks_is_grey():
    result = decompose(spectrum(observed([*HCN, [2, 20, 0.7]])), multiplet="hcn_10")
    figure = result.plot()
    other = named(figure.axes[-1].collections, "other lines")
    outline = np.vstack([path.vertices for path in other.get_paths()])
    assert_allclose(outline[outline[:, 1].argmax()], [20, 2], atol=0.1)
    assert np.ptp(other.get_facecolor()[0, :3]) == 0
    assert "other lines" in [text.get_text() for text in figure.legends[0].texts]


def test_a_probability_stands_at_its_component_however_the_table_is_sorted():
    result = decompose(spectrum(observed(LINES * [[-1, 1, 1], [1] * 3, [1] * 3])), sign="both")
    result.components["probability"] = [0.62, 0.9999, 0.001]
    result.components.sort("stddev")
    top = result.plot().axes[0]
    places, texts = zip(*notes(top), strict=True)
    assert texts == ("62%", ">99%", "<1%")
    assert_allclose(places, LINES[:, 1], atol=0.1)
    assert all(top.bbox.containsy(y) for note in top.texts for y in note.box.intervaly)


def test_a_band_of_draws_follows_the_spectrums_own_order():
    fit = record_of(decompose(spectrum(observed()[::-1], X[::-1])))
    figure = plot_decomposition(fit, draws=(fit.evaluate() - 0.2, fit.evaluate() + 0.2))
    outline = named(figure.axes[0].collections, "draws").get_paths()[0].vertices
    assert_allclose(outline[outline[:, 1].argmax()], [-12, 3.2], atol=0.1)


@pytest.mark.parametrize("zero", [0.2, "fit"])
@pytest.mark.parametrize("resolution", [None, 0.5 * KMS])
def test_a_black_core_is_drawn_at_the_zero_level(zero, resolution):
    flux = 0.2 + 0.8 * np.exp(-profile(X, [9, 0, 2])) + 0.005 * white(X.size)
    options = {"absorption": True, "zero_level": zero, "resolution": resolution}
    top = decompose(spectrum(flux, unit=u.one), **options).plot().axes[0]
    for name in ("total", "components"):
        assert_allclose(np.nanmin(named(top.lines, name).get_ydata()), 0.2, atol=0.01)


@pytest.mark.parametrize("style", ["default", "dark_background", "grayscale"])
def test_the_fit_stands_out_from_the_data_in_any_style_and_in_grey(result, style):
    with plt.style.context([style, COLUMN | {"lines.linewidth": 3}]):
        top = result.plot().axes[0]
    data, total, part = (named(top.lines, name) for name in ("data", "total", "components"))
    colors = top.get_facecolor(), data.get_color(), total.get_color()
    assert (abs(np.diff([np.mean(to_rgb(color)) for color in colors])) > 0.4).all()
    assert part.is_dashed() and not total.is_dashed()
    assert (top.figure.get_figwidth(), total.get_linewidth()) == pytest.approx((3.4, 2.1))


@pytest.mark.parametrize("name", ["galaxy", "joint"])
def test_no_words_collide_or_leave_the_figure_at_a_columns_width(name, request):
    with plt.rc_context(COLUMN):
        figure = request.getfixturevalue(name).plot()
        figure.canvas.draw()
    words = [*figure.legends]
    for axes in (*figure.axes, *figure.axes[0].child_axes):
        words += [t for t in (axes.title, axes.xaxis.label, axes.yaxis.label) if t.get_text()]
        words += [note for note in axes.texts if note.box is not None]
    boxes = [each.get_window_extent() for each in words]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_of_two_notes_that_collide_the_doubtful_one_is_kept_until_there_is_room():
    result = decompose(spectrum(observed([[2, -0.7, 0.3], [2, 0.7, 0.3]])))
    result.components["probability"] = [0.9, 0.6]
    top = result.plot(region=[-30, 30] * KMS).axes[0]
    assert [text for _, text in notes(top)] == ["60%"]
    top.set_xlim(-3, 3)
    assert [text for _, text in notes(top)] == ["90%", "60%"]
    top.set_xlim(-3, 0)
    assert [text for _, text in notes(top)] == ["90%"]


@pytest.mark.parametrize("count", [0, 1, 2, 4])
def test_a_joint_fit_takes_one_two_or_four_axes(joint, count):
    figure = plt.figure()
    given = figure.subplots(count) if count else figure.add_axes((0.5, 0.5, 0.4, 0.4))
    assert joint.plot(ax=given, region=[-8, 9] * KMS, title="A sight line") is figure
    bright, deep = figure.axes[:: len(figure.axes) // 2]
    assert (bright.get_title(), deep.get_ylabel()) == ("A sight line", "Optical depth")
    assert {axes.get_xlim() for axes in figure.axes} == {(-8, 9)}
    assert (0.5 if count == 0 else 0) <= deep.get_position().y0 < bright.get_position().y0
    spin = np.nanmax(joint.components["spin_temperature"].value)
    assert [text for _, text in notes(deep)] == [f"{spin:.0f} K"]


def test_a_rest_frequency_alone_gives_radio_velocities():
    top = decompose_cube(cube().with_spectral_unit(u.Hz))[0, 0].plot().axes[0]
    assert_allclose(position_of(top, 15), 1.42e9 * (1 - 15 / C), atol=1)
    assert top.child_axes[0].get_xlabel().startswith("Radio velocity")


@pytest.mark.parametrize("unit", [u.m / u.s, u.Hz])
def test_maps_and_clouds_are_in_km_per_s(unit):
    axis = (CUBE_X * KMS).to_value(unit, u.doppler_radio(1.42 * u.GHz))
    doppler = {"rest_value": 1.42 * u.GHz, "velocity_convention": "radio"}
    fit = decompose_cube(spectrum(np.moveaxis(cube_values(), 0, -1), axis, u.K, unit, **doppler))
    centres = fit.plot().axes[3]
    assert "km" in centres.get_title()
    assert 14 < np.median(centres.images[0].get_array().data) < 34
    side = fit.link().plot().axes[1]
    assert "km" in side.get_ylabel()
    assert_allclose(sorted(text.xy[1] for text in side.texts), [15.75, 33], atol=0.1)


def test_the_command_takes_a_title_and_the_styles_resolution(result, tmp_path, capsys):
    result.write(tmp_path / "one.fits")
    decompose_cube(spectrum(observed(x=CUBE_X)[None], CUBE_X)).write(tmp_path / "stack.fits")

    def plot(name, output):
        return main(["plot", str(tmp_path / name), "--title", "Ours", "-o", str(tmp_path / output)])

    with plt.rc_context({"savefig.dpi": 50, "svg.fonttype": "none"}):
        assert (plot("one.fits", "a.png"), plot("one.fits", "a.svg")) == (0, 0)
    assert plt.imread(tmp_path / "a.png").shape[1] == 50 * plt.rcParams["figure.figsize"][0]
    assert ">Ours<" in (tmp_path / "a.svg").read_text("utf-8")
    assert plot("stack.fits", "b.png") != 0
    assert "--title needs one spectrum" in capsys.readouterr().err
