import shutil
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import CONTACTS, QUICK

import bayes_r0 as br
from bayes_r0.inference.codec import fingerprint

FILES = Path(__file__).parent / "files"


@pytest.mark.parametrize("name", ["fit", "paired_fit", "cut_fit", "comparison", "contact_posterior"])
def test_everything_comes_back(name, request, tmp_path):
    result = request.getfixturevalue(name)
    result.save(tmp_path / "a.nc")
    loaded = br.load(tmp_path / "a.nc")
    assert repr(loaded) == repr(result)
    assert fingerprint(loaded) == fingerprint(result)
    assert loaded.plot().axes
    assert az.from_netcdf(tmp_path / "a.nc").posterior.sizes["draw"] > 100
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]


def test_a_loaded_fit_compares_and_has_its_model(comparison, tmp_path):
    for name, fit in comparison.fits.items():
        fit.save(tmp_path / name)
    loaded = {name: br.load(tmp_path / name) for name in comparison.fits}
    pd.testing.assert_frame_equal(br.compare(loaded).table, comparison.table)
    assert loaded["q"].r_effective(0.5).median == comparison.fits["q"].r_effective(0.5).median
    assert np.array_equal(
        br.fit(loaded["q"].estimator, loaded["q"].study, seed=loaded["q"].seed).r0_draws(), loaded["q"].r0_draws()
    )
    loaded["q"].save(tmp_path / "q")
    assert repr(br.load(tmp_path / "q")) == repr(loaded["q"])


def test_a_users_function_is_not_stored(fit, tmp_path):
    estimator = br.AgeDependentQ(CONTACTS, lambda a, b, k: k, priors={"k": br.Prior("Gamma", mu=0.1, sigma=0.05)})
    br.fit(estimator, fit.study, **QUICK).save(tmp_path / "own.nc")
    loaded = br.load(tmp_path / "own.nc")
    assert loaded.estimator is None and "R0 for X" in repr(loaded) and loaded.plot().axes
    assert len(br.compare({"own": loaded, "q": fit}).table) == 2
    with pytest.raises(br.InputError, match="files hold no code"):
        loaded.r_effective(0.5)


@pytest.mark.parametrize("pymc", [5, 6])
def test_format_1_opens_from_either_pymc(pymc):
    """Simulated data, saved once under each PyMC. These files must open in every later release."""
    path = FILES / f"format-1-pymc-{pymc}.nc"
    comparison = br.load(path)
    cut = comparison.fits["cut"]
    assert cut.versions["pymc"].startswith(str(pymc)) and cut.seed == 1
    assert cut.study.serology.n == 780 and cut.estimator.contacts.draws == 100
    assert br.evaluate(cut.estimator, cut.study, cut.ml.params)["log_likelihood"] == pytest.approx(
        cut.ml.log_likelihood
    )
    pd.testing.assert_frame_equal(br.compare(comparison.fits).table, comparison.table)
    assert "Averaged R0" in repr(comparison) and cut.plot().axes
    assert np.median(az.from_netcdf(path).posterior["R0"]) == np.median(comparison.r0_draws())


def test_a_failed_write_keeps_the_old_file(fit, tmp_path, monkeypatch):
    fit.save(tmp_path / "a.nc")
    before, write = (tmp_path / "a.nc").read_bytes(), xr.Dataset.to_netcdf

    def disk_full(self, path, **options):
        write(self, path, **options)
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", disk_full)
    with pytest.raises(br.InputError, match="No space"):
        fit.save(tmp_path / "a.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_damaged_and_newer_files_are_refused(fit, tmp_path):
    fit.save(tmp_path / "a.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:5000])
    with h5py.File(shutil.copy(tmp_path / "a.nc", tmp_path / "new.nc"), "a") as file:
        file["bayes_r0"].attrs["format_version"] = 99
    for name, message in (("cut.nc", "damaged"), ("new.nc", "Upgrade"), ("none.nc", "does not exist")):
        with pytest.raises(br.InputError, match=message):
            br.load(tmp_path / name)
