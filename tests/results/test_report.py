import io
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from helpers import CONTACTS, POPULATION, QUICK

import bayes_r0 as br
from bayes_r0.report.formats import as_csv
from bayes_r0.results.page.contents import Contents
from bayes_r0.results.page.writing import report_page
from bayes_r0.results.tables import results_table
from bayes_r0.text import number

HOSTILE = '=1+1<script>alert("$\\x$")</script>'


def test_a_fit_shows_posterior_beside_ml(fit):
    for text in (repr(fit), fit._repr_html_()):
        expected = (
            repr(fit.r0()),
            f"ML {number(fit.ml.r0())}",
            "p_c",
            "mean_age",
            "force of infection",
            "R-hat",
            "q ~ LogNormal",
        )
        assert [part for part in expected if part not in text] == []
    assert f"AIC {fit.ml.aic:.3f}" in repr(fit.ml)


def test_every_plot_draws_with_labelled_axes(fit, paired_fit, comparison, contact_posterior):
    plots = [
        fit.plot,
        fit.plot_check,
        comparison.plot,
        contact_posterior.plot,
        CONTACTS.plot,
        lambda: CONTACTS.plot(POPULATION),
    ]
    plots += [paired_fit.plot, paired_fit.plot_joint, paired_fit.plot_frailty, paired_fit.plot_association]
    for plot in plots:
        figure = plot()
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert any(axes.get_xlabel() for axes in figure.axes)
    for plot in (fit.plot_joint, fit.plot_frailty):
        with pytest.raises(br.InputError):
            plot()


def test_the_plot_shows_the_data(fit):
    points = fit.plot().axes[0].collections[0].get_offsets()
    assert np.mean(points[:, 1]) == pytest.approx(fit.study.serology.positive() / 1950)


def test_users_text_stays_text(fit):
    named = br.Study(fit.study.serology.noted(HOSTILE), POPULATION, replace(fit.study.infections[0], name=HOSTILE))
    fits = dict.fromkeys((HOSTILE, "@b"), br.fit(fit.estimator, named, seed=1))
    comparison = br.compare(fits)
    page = report_page(Contents(title=HOSTILE, fits=fits, comparison=comparison, failed={"-x": HOSTILE}, spec=HOSTILE))
    for html in (page, comparison._repr_html_(), fits["@b"]._repr_html_()):
        assert "<script" not in html and "&lt;script&gt;" in html
    assert "http" not in page.replace("http-equiv", "").split("base64")[0]
    table = pd.read_csv(io.StringIO(as_csv(results_table(fits, comparison, {"-x": HOSTILE}))))
    assert list(table["model"]) == [f"'{HOSTILE}", "'@b", "(average)", "'-x"]
    assert table["elpd"][0] == pytest.approx(fit.loo().elpd, abs=0.01)


def test_results_print_in_a_legacy_code_page(study, monkeypatch):
    estimator = br.Waifw("proportionate", [0, 10, 80])
    named = br.Study(study.serology.noted("\u0416 ≤ é"), POPULATION, br.Infection("βW", 7, 0.5))
    fit, stream = br.fit(estimator, named, **QUICK), io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr("sys.stdout", stream)
    print(fit, fit.ml, estimator, named, named.serology, br.compare({"γ": fit}), flush=True)
    assert "R0 for betaW" in stream.buffer.getvalue().decode("cp1252")


def test_arviz_plots_the_posterior_predictive(fit):
    replicates = fit.posterior_predictive(20, seed=1)
    assert int(replicates.observed_data["tested"].sum()) == 1950
    assert (getattr(az, "plot_ppc", None) or az.plot_ppc_dist)(replicates) is not None
