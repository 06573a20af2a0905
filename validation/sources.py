"""Figures from the publications, and the set-ups behind them. The tests use them too."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import bayes_r0 as br
from bayes_r0.analysis.spec import Spec, read_spec

from .pages import ROOT

# Goeyvaerts et al. (2010): R0, AIC and the 95% interval.
GOEYVAERTS = {
    "piecewise": (None, 1372.756, ""),
    "W2": (3.51, 1372.819, "3.07–13.42 bootstrap"),
    "W3": (3.37, 1372.819, "2.81–13.38 bootstrap"),
    "W4": (4.21, 1372.756, "3.69–13.13 bootstrap"),
    "C1": (15.69, 1386.618, "14.74–16.69 profile"),
    "C2": (10.24, 1379.581, "9.65–10.85 profile"),
    "C3": (8.68, 1374.958, "8.18–9.20 profile"),
    "C4": (11.73, 1380.354, "11.05–12.47 profile"),
    "C5": (10.40, 1376.068, "9.79–11.04 profile"),
    "M1": (4.79, 1366.306, ""),
    "M2": (5.37, 1366.285, ""),
    "M3": (8.26, 1366.074, ""),
    "M6": (5.79, 1368.709, ""),
    "M7": (5.03, 1368.325, ""),
    "M8": (3.55, 1374.324, ""),
}
# Their Table 4: the bootstrap intervals that resample the diaries as well as the sera.
WITH_CONTACT_ERROR = {
    "C3": "6.89–11.34",
    "M1": "4.15–9.98",
    "M2": "4.47–9.68",
    "M3": "6.82–11.25",
    "M6": "4.63–12.60",
    "M7": "4.20–1318.68",
    "M8": "1.76–159.96",
}
AKAIKE_AVERAGE = 6.07
WITH_ADULTS = {"C3": 7.98, "M1": 4.20, "M2": 4.74, "M3": 8.28, "M6": 4.96, "M7": 5.22, "M8": 2.69}

# Van Effelterre et al. (2009): the printed curve, β·10⁵ of Table 1, and R0 with its non-parametric bootstrap interval.
PRINTED_CURVE = br.FractionalPolynomialFoi([-0.4, -0.3], coefficients=[11.303, 28.153, -40.231])
EFFELTERRE = {
    "W1": ([28.6682, 21.8524, 35.1168, 54.5450, 38.7205, 1.5094], "11.99 (8.29–17.98)"),
    "W2": ([11.6105, 12.7365, 6.7183, 3.9368, 2.3970, 1.5094], "3.19 (2.87–3.57)"),
    "W3": ([10.8318, 13.9985, 4.5187, 3.9368, 2.3970, 1.5094], "3.12 (2.78–3.50)"),
    "W4": ([10.2380, 10.7494, 6.4435, 3.8779, 2.3887, 1.5094], "4.34 (3.90–4.89)"),
    "W5": ([29.8724, 22.5377, 38.4309, 66.7451, 62.2835, 0.9391], "26.33 (18.95–37.79)"),
    "W6": ([31.8553, 23.6662, 43.8884, 86.8345, 101.083, 162.356], "68.57 (43.64–111.20)"),
}

# Unkel et al.'s slides: R0 for B19 and VZV.
SLIDES = {
    "gamma-SIR": (3.60, 11.64),
    "one-component-SIR": (3.60, 11.64),
    "two-component-SIR": (3.74, 15.65),
    "gamma-SIRS": (3.18, 8.98),
    "one-component-SIRS": (2.90, 8.19),
    "two-component-SIRS": (3.30, 11.27),
}

# Farrington, Unkel and Anaya-Izquierdo, Tables 1 and 2: the bias of the q-factor method with 100, 500 and 1,000
# sera at each age, then that of the eigenfunction method.
ROBUSTNESS = {
    1: (-0.0008, 0.0073, 0.0054, 0.0120, 0.0137, 0.0093),
    2: (0.2877, 0.2833, 0.2855, 0.1841, 0.1293, 0.1255),
    3: (0.1510, 0.1500, 0.1455, 0.0984, 0.0900, 0.0835),
    4: (-0.0137, 0.0156, 0.0064, 0.0395, 0.0205, 0.0122),
    5: (0.3207, 0.3169, 0.3189, 0.2499, 0.2208, 0.2265),
    6: (0.4900, 0.4779, 0.4887, -0.2084, -0.2243, -0.2289),
    7: (0.0054, 0.0085, 0.0066, 0.0273, 0.0141, 0.0097),
    8: (0.9053, 0.9030, 0.9150, -0.3234, -0.3307, -0.3351),
    9: (0.6753, 0.6717, 0.6672, 0.5415, 0.5153, 0.5095),
    10: (-0.2887, -0.2852, -0.2870, -0.6111, -0.6081, -0.6103),
    11: (0.1679, 0.1605, 0.1633, 0.1380, 0.1206, 0.1208),
    12: (0.5914, 0.5927, 0.5896, 0.2682, 0.2491, 0.2395),
}

SIX_CLASSES = [0, 2, 6, 12, 19, 31, np.inf]
COUNTRIES = ("Belgium", "Finland", "Germany", "Italy", "Luxembourg", "Netherlands", "Poland", "United Kingdom")


@cache
def spec(name: str) -> Spec:
    return read_spec(ROOT / "models" / f"{name}.toml")


def model(name: str, key: str) -> tuple[br.Estimator, br.Study]:
    """One model of a spec whose contacts are fixed."""
    chosen = spec(name).models[key]
    return chosen.estimator(spec(name).contacts), chosen.study


def diaries(country: str = "Belgium", **options: str) -> br.ContactSurvey:
    return br.read_contact_survey(br.datasets.fetch("polymod.rda"), country=country, **options)


def hepatitis(year: int) -> br.Study:
    """One of the two Flemish surveys of hepatitis A."""
    people = pd.read_csv(br.datasets.fetch("hepatitis1993-2002.dat"), sep=" ")
    sera = br.read_serology(people[people["birth.cohort"] + people["age"] == year], result="status")
    return br.Study(sera, br.Population.of_country("Belgium", round(year, -1)), br.Infection("HAV", 14, 0.5))


def equilibrium_cases() -> dict[str, tuple[br.Study, br.ContactMatrix]]:
    synthetic, (c3, varicella) = br.ContactMatrix.of_country("Belgium"), model("belgium-vzv", "C3")
    sera = br.read_serology(br.datasets.fetch("VZV-B19-BE.dat"), result="parvores", ages=(0.5, 80))
    b19 = [br.Study(sera, varicella.population, br.Infection("B19", 6, 0.5, wanes)) for wanes in (False, True)]
    return {
        "Hepatitis A, Flanders 1993": (hepatitis(1993), synthetic),
        "Hepatitis A, Flanders 2002": (hepatitis(2002), synthetic),
        "Varicella, Belgium": (varicella, c3.contacts),
        "Parvovirus B19, Belgium": (b19[0], c3.contacts),
        "The same, with waning": (b19[1], c3.contacts),
    }


def nhanes(column: str, **options: Any) -> br.Serology:
    """One infection of NHANES 2009-10, with the survey's design."""
    reading = {"coding": {1: "positive", 2: "negative"}} if column == "LBDVWCGP" else {"cutoff": 1.1}
    return br.read_serology(
        br.datasets.fetch("MMRV_F.csv"),
        join=br.datasets.fetch("DEMO_F.csv"),
        id="SEQN",
        age="RIDAGEYR",
        result=column,
        weight="WTMEC2YR",
        stratum="SDMVSTRA",
        cluster="SDMVPSU",
        **reading | options,
    )


# Lebo et al. 2015, doi:10.1093/ofid/ofv006: the column, and the seroprevalence in per cent.
NHANES = {
    "Measles": ("LBXMEA", "92.0 (90.9–93.0)"),
    "Mumps": ("LBXMUM", "87.6 (85.8–89.2)"),
    "Rubella": ("LBXRUB", "95.3 (94.3–96.2)"),
    "Varicella": ("LBDVWCGP", "97.8 (97.1–98.3)"),
}
