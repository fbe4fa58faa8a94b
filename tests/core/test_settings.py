import dataclasses
import json

import astropy.units as u
import numpy as np
import pytest

from specutils_agd import Settings


@pytest.mark.parametrize(
    ("fields", "error", "message"),
    [
        ({"log_alpha": (1, 2, 3)}, ValueError, "one number or a pair"),
        ({"log_alpha": "1"}, TypeError, "plain number"),
        ({"penalty": 0}, ValueError, "penalty must be from 1"),
        ({"snr_threshold": np.nan}, ValueError, "snr_threshold"),
        ({"refine": "yes"}, TypeError, "True or False"),
        ({"sign": "emission"}, ValueError, "positive, negative, both"),
        ({"baseline": True}, TypeError, "whole number"),
        ({"baseline": 17}, ValueError, "from 0 to 16"),
        ({"min_fwhm": -1}, ValueError, "min_fwhm must be finite and at least"),
        ({"min_fwhm": [1, 2] * u.Hz}, ValueError, "one positive, finite width"),
        ({"min_fwhm": 2 * u.kHz, "max_fwhm": 5 * u.Hz}, ValueError, "must not exceed"),
        ({"colour": 1}, TypeError, "they are log_alpha, "),
    ],
)
def test_settings_are_validated_when_built(fields, error, message):
    with pytest.raises(error, match=message):
        Settings.paper(**fields)


def test_settings_are_frozen_values():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Settings().penalty = 3
    one, other = (Settings(log_alpha=a, min_fwhm=w) for a, w in (([1], 1 * u.kHz), (1, 1e3 * u.Hz)))
    assert len({one, other}) == 1


def test_a_threshold_of_three_is_not_the_default(tmp_path):
    floor = Settings(snr_threshold=3.0)
    assert floor != Settings()
    assert repr(floor) == "Settings(snr_threshold=3.0)"
    floor.write(tmp_path / "s.json")
    assert Settings.read(tmp_path / "s.json") == floor


def test_round_trip_never_overwrites_unasked(tmp_path):
    path, settings = tmp_path / "s.json", Settings.paper(min_fwhm=1 * u.km / u.s, max_fwhm=9)
    Settings().write(path)
    with pytest.raises(FileExistsError, match="overwrite"):
        settings.write(path)
    assert Settings.read(path) == Settings()
    settings.write(path, overwrite=True)
    assert Settings.read(path) == settings
    assert list(tmp_path.iterdir()) == [path]


def test_write_needs_a_place_for_a_file(tmp_path):
    with pytest.raises(IsADirectoryError, match="is a folder"):
        Settings().write(tmp_path, overwrite=True)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        Settings().write(tmp_path / "missing" / "s.json")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a usable settings file"),
        ("[1]", "it lacks"),
        (json.dumps({"format": "specutils-agd settings", "format_version": 99}), "upgrade"),
    ],
)
def test_unusable_file(tmp_path, text, message):
    (tmp_path / "s.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        Settings.read(tmp_path / "s.json")
