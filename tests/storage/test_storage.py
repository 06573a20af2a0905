import json
import shutil

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import CONTACTS, FILES, QUICK, codes

import bayes_r0 as br
from bayes_r0.storage.codec import fingerprint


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


@pytest.mark.filterwarnings("ignore::bayes_r0.R0Warning")
def test_format_2_gives_the_numbers_that_it_gave():
    """Simulated data with few draws. These files must open in every later release."""
    saved = {path.stem: br.load(path) for path in (FILES / "format-2").glob("*.nc")}
    found = {
        "r0": saved["assessment"].r0().median,
        "needed": saved["assessment"].coverage_needed(0.95, age=1).median,
        "impact": saved["impact"].r().median,
        "burden": saved["burden"].table["median"].iloc[10],
        "immunity": saved["immunity"].immunity().median,
    }
    assert found == pytest.approx(json.loads((FILES / "format-2/numbers.json").read_text()))
    assert all(repr(x) and x.plot().axes for x in saved.values())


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


@pytest.mark.filterwarnings("ignore::bayes_r0.R0Warning")
@pytest.mark.parametrize("name", ["fit", "paired_fit", "cut_fit"])
def test_every_method_of_a_loaded_fit_gives_what_it_gave(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "a.nc")
    loaded, infection = br.load(tmp_path / "a.nc"), fit.study.names[0]
    for table in (lambda x: x.prevalence([3.3], infection), lambda x: x.foi([3.3], infection), br.Fit.summary):
        pd.testing.assert_frame_equal(table(loaded), table(fit))
    for value in (
        lambda x: (x.r0(infection), x.p_c(infection), x.mean_age(infection), x.ml.r0(infection), x.ml.bic),
        lambda x: (x.coverage_needed(0.9, infection), x.r_effective(0.5, infection=infection), x.loo().elpd),
        lambda x: x.posterior_predictive(5, 1).posterior_predictive["positive"].values.tolist(),
        lambda x: (x.curves([3.3]).values.tolist(), list(x.model.named_vars), repr(x.ml), x.warnings),
    ):
        assert value(loaded) == value(fit)


@pytest.mark.filterwarnings("ignore::bayes_r0.R0Warning")
def test_the_first_releases_fits_keep_their_numbers_and_say_that_a_refit_would_differ(tmp_path):
    """The JSON file holds what version 0.1.0 gave for these fits, in a young population."""
    br.load(FILES / "format-1-pyramid.nc").save(tmp_path / "again.nc")
    comparison = br.load(tmp_path / "again.nc")
    assert "outdated" in codes(comparison)
    for name, before in json.loads((FILES / "format-1-pyramid.json").read_text()).items():
        fit = comparison.fits[name]
        assert [x.code for x in fit.r0().warnings].count("outdated") == 1 and fit.r0().median == before["r0"]
        assert fit.prevalence([3.3, 41.7]).to_numpy() == pytest.approx(np.array(before["prevalence"]), rel=1e-10)
        assert fit.foi([3.3, 41.7]).to_numpy() == pytest.approx(np.array(before["foi"]), rel=1e-10)
        if "r_effective" in before:
            assert fit.r_effective([0.9], [1, 20]).median == pytest.approx(before["r_effective"], rel=1e-10)
        log_density = fit.model.compile_logp(mode="FAST_COMPILE")(fit.model.initial_point())
        assert log_density == pytest.approx(before["logp"], rel=1e-7)
