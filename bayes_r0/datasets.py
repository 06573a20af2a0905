"""Public data sets, downloaded from pinned addresses and checked. None is bundled with the package."""

import os
import warnings
from pathlib import Path
from typing import NamedTuple

from .errors import InputError, check_choice

with warnings.catch_warnings():
    # In a notebook, pooch asks for widgets for a progress bar that is never shown here.
    warnings.filterwarnings("ignore", "IProgress not found")
    import pooch

BASE_URL = "https://raw.githubusercontent.com"
_SEROSV = "OUCRU-Modelling/serosv/d05c164031a03855f543bb47239ae541045b5570/data-raw/serobook_datasets"
_SEROSTAT = "TeaKov/serostat/835b0be19213634f8d67cde9682af709474537e6/data"
_SOCIALMIXR = "epiforecasts/socialmixr/eb1fb979fb3314f011e458085be8951951d373e4/data"
_MBITA = "ben-arnold/mbita-schisto/26b4b7f4087f80972d9067cbce16635b6cbc99fd/data"
_NHANES = "protobi/nhanes-continuous/06ceda0574932c496c95faffda5bd2d091cd9705"
_NCHS = "US National Center for Health Statistics, NHANES 2009-10"
_HENS = "Hens et al. 2012, doi:10.1007/978-1-4614-4072-7"
_UK = "Morgan-Capner et al. 1988, doi:10.1136/bmj.297.6651.770"


class Dataset(NamedTuple):
    """Where a file is, its SHA-256, and whom to cite."""

    folder: str
    sha256: str
    credit: str


FILES = {
    "MUMPSUK.dat": Dataset(_SEROSV, "e07876b8e19d3c816d34294c6ae61d298e806f313a777e759c70e39850f14836", _UK),
    "Rubella-Mumps-UK.dat": Dataset(_SEROSV, "b6710151f873afd8b3d6e0cac690d77610940ac13b94771d6a8be73d523a7da8", _UK),
    "VZV-B19-BE.dat": Dataset(
        _SEROSV,
        "f73249e81871e0a437606647cfc1e57a19572a80f72ca8f97066c596ed63c4cf",
        f"Mossong et al. 2008, doi:10.1017/S0950268807009661; {_HENS}",
    ),
    "VZV-Flanders.dat": Dataset(
        _SEROSV,
        "9d3f76df4f96a2729ccaf754b62c9e3970d52013347c8bc23bcdc67514175b5f",
        "Thiry et al. 2002, doi:10.1007/s00431-002-1053-2",
    ),
    "scd_all_contacts.RData": Dataset(
        _SEROSTAT, "62cf1399f8595e1a6260b475ebeb10f2fa434c6e559de611ebd3e5a1ff01ca99", _HENS
    ),
    "scd_close.RData": Dataset(_SEROSTAT, "788e08c14a453ea209ef81b49ba31535ab7333ac2ffce4568047c70bc5746d38", _HENS),
    "scd_close_nonclose_p1h.RData": Dataset(
        _SEROSTAT, "def7485fca585cff3cfaac33869d61a88a05420c1513e11df75236dc5a863ffe", _HENS
    ),
    "scd_close_p15.RData": Dataset(
        _SEROSTAT, "a603d739b11abbd2c2f31c0d74c7ea8370f03f81c31a0b8cbb18c84e6a2ddff5", _HENS
    ),
    "scd_close_p15_nonclose_p1h.RData": Dataset(
        _SEROSTAT, "9b766a0139b12a210dc49f972fd63c85551d98112fbf0f3ff20e4c0e89dc4bad", _HENS
    ),
    "hepatitis1993-2002.dat": Dataset(
        _SEROSV,
        "2c2ed3cb4d3340f12f0a632896caf8f044f85d639062335a0d69ea41f108d45b",
        f"Beutels et al. 1997, doi:10.1023/A:1007393405966; {_HENS}",
    ),
    "mbita_schisto.csv": Dataset(
        _MBITA,
        "731cc71f61c314b2fe37d4cbaa14b51fa048c56e813e4f880d8e64469ee614ec",
        "Arnold et al. 2020, doi:10.1073/pnas.2008951117",
    ),
    "DEMO_F.csv": Dataset(
        f"{_NHANES}/Demographics", "e132b1e261a827872430400ce1feacbcdbaa776dc777c2561ea157e36128c43f", _NCHS
    ),
    "MMRV_F.csv": Dataset(
        f"{_NHANES}/Laboratory", "eaefc12f62d23be1d597deaab13e5431a44db1ff1dec43a0f553b198923a32b0", _NCHS
    ),
    "polymod.rda": Dataset(
        _SOCIALMIXR,
        "d5bd0b6548895fa1c0295eaea680a3c07cdd53f2991d7af5384f995afc42a948",
        "Mossong et al. 2008, doi:10.1371/journal.pmed.0050074",
    ),
}


def fetch(name: str) -> Path:
    """The path of a public file, one of `FILES`.

    It is taken from the folder that the environment variable BAYES_R0_DATA names, if it is there. Otherwise
    it is downloaded once, into BAYES_R0_CACHE or the user's cache folder.
    """
    dataset = FILES[check_choice("The data set", name, FILES)]
    url = f"{BASE_URL}/{dataset.folder}/{name}"
    folder = os.environ.get("BAYES_R0_DATA")
    if folder and (path := Path(folder).expanduser() / name).is_file():
        if pooch.file_hash(str(path)) != dataset.sha256:
            raise InputError(f"{path} is not the published file: its checksum differs. Replace it with {url}")
        return path
    cache = os.environ.get("BAYES_R0_CACHE") or pooch.os_cache("bayes_r0")
    try:
        return Path(pooch.retrieve(url, f"sha256:{dataset.sha256}", fname=name, path=cache))
    except (OSError, ValueError) as error:
        cause = "its checksum differs" if "hash" in str(error) else type(error).__name__
        raise InputError(
            f"{name} could not be downloaded ({cause}). If this machine is offline, fetch {url} elsewhere, "
            "put it in a folder, and set the environment variable BAYES_R0_DATA to that folder."
        ) from error
