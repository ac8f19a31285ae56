"""Write the same reports in every form. Each writer returns the data's path and its options."""

import bz2
import gzip
import lzma
import subprocess
import zipfile

import pandas as pd
import pyarrow as pa

from support import data_forms
from support.data_forms import KEYS, increments, snapshot, version_dates, write_csv

COMPRESS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}


def git(folder, *arguments, given=None):
    command = ["git", "-c", "user.name=nowbench", "-c", "user.email=", *map(str, arguments)]
    return subprocess.run(command, cwd=folder, input=given, capture_output=True, check=True).stdout


def repository(folder, commits):
    """`commits` are pairs of a time like "2022-01-31 12:00+01:00" and {path: text or None}."""
    folder.mkdir(exist_ok=True)
    git(folder, "init", "--quiet", "--initial-branch=main")
    stream = bytearray()
    for time, files in commits:
        time = pd.Timestamp(time)
        stamp = f"{int(time.timestamp())} {time.strftime('%z') or '+0000'}"
        stream += f"commit refs/heads/main\ncommitter nowbench <> {stamp}\ndata 0\n".encode()
        for path, text in files.items():
            content = (text or "").encode()
            change = f"M 644 inline {path}\ndata {len(content)}\n".encode() + content
            stream += (f"D {path}".encode() if text is None else change) + b"\n"
    git(folder, "fast-import", "--quiet", given=stream)
    git(folder, "reset", "--quiet", "--hard")
    return folder


def delays(reports):
    """The increments, with each delay as a number of steps in place of the report date."""
    position = {date: index for index, date in enumerate(version_dates(reports))}
    table = increments(reports)
    late = table.pop("report_date").map(position) - table["reference_date"].map(position)
    return table.assign(late=late)


def triangle(reports, header):
    wide = delays(reports).pivot(index=[*KEYS, "reference_date"], columns="late", values="count")
    return wide.rename(columns=header.format).reset_index()


def table(make, save="to_csv", **options):
    def write(reports, folder):
        keywords = {} if save == "to_feather" else {"index": False}
        getattr(make(reports), save)(folder / "data.xlsx", **keywords)  # known by its content
        return folder / "data.xlsx", options

    return write


def compressed(suffix):
    def write(reports, folder):
        content = increments(reports).to_csv(index=False).encode()
        (path := folder / f"data.csv.{suffix}").write_bytes(COMPRESS[suffix](content))
        return path, {"form": "increments"}

    return write


def r_file(reports, folder):
    import rdata

    frame = increments(reports).astype({"reference_date": str, "report_date": str})
    texts = dict.fromkeys(frame.columns[:-1], object)
    rdata.write_rda(folder / "data.rda", {"reports": frame.astype(texts | {"count": "int32"})})
    return folder / "data.rda", {"form": "increments"}


def zipped(members):
    def write(reports, folder):
        with zipfile.ZipFile(folder / "data.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for name, frame in members(reports).items():
                archive.writestr(name, frame.to_csv(index=False))
        return folder / "data.zip", {}

    return write


def versions(reports, name="{}.csv"):
    return {name.format(date): snapshot(reports, date) for date in version_dates(reports)}


def files(members, source="", **options):
    def write(reports, folder):
        for name, frame in members(reports).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_csv(frame, folder / name)
        return folder / source, options

    return write


def by_location(frames):
    """A file for each location, which only its name tells."""
    return {
        name.replace("PLACE", place): own.drop(columns="location")
        for name, frame in frames.items()
        for place, own in frame.groupby("location")
    }


def locations_as_columns(frames):
    def wide(frame):
        others = [column for column in frame if column not in ("location", "value")]
        own = frame.pivot(index=others, columns="location", values="value")
        return own.add_suffix("_Cases").reset_index()

    return {name: wide(frame) for name, frame in frames.items()}


def history(reports, folder):
    commits = [
        (f"{date} 12:00", {"data/cases.csv": snapshot(reports, date).to_csv(index=False)})
        for date in version_dates(reports)
    ]
    return repository(folder, commits) / "data" / "cases.csv", {"git_history": True}


AS_INCREMENTS = {"form": "increments"}
WRITERS = {
    "increments": table(increments, **AS_INCREMENTS),
    "Parquet": table(increments, "to_parquet", **AS_INCREMENTS),
    "Arrow": table(increments, "to_feather", **AS_INCREMENTS),
    "xlsx": table(increments, "to_excel", **AS_INCREMENTS),
    "R": r_file,
    **{suffix: compressed(suffix) for suffix in COMPRESS},
    "running totals": table(data_forms.running_totals),
    "line list": table(
        data_forms.line_list, columns={"reference_date": "onset", "report_date": "notified"}
    ),
    "delays": table(delays, columns={"delay": "late"}, **AS_INCREMENTS),
    "triangle d0": table(lambda reports: triangle(reports, "d{}")),
    "triangle 0": table(lambda reports: triangle(reports, "{}")),
    "zip of a table": zipped(lambda reports: {"a.csv": data_forms.running_totals(reports)}),
    "zip of versions": zipped(lambda reports: versions(reports, "export/{}.csv")),
    "folder": files(versions),
    "dated subfolders": files(lambda reports: versions(reports, "{}/tables/cases.csv")),
    "nested subfolders": files(lambda reports: versions(reports, "{:%Y/%m/%d}/cases.csv")),
    "pattern": files(
        lambda reports: versions(reports, "{}_a.csv") | versions(reports, "{}_b.csv"), "*_a.csv"
    ),
    "strata in names": files(
        lambda reports: by_location(versions(reports, "PLACE_{}.csv")), "{location}_*.csv"
    ),
    "a table per stratum": files(
        lambda reports: by_location({"PLACE.csv": increments(reports)}),
        "{location}.csv",
        **AS_INCREMENTS,
    ),
    "strata as columns": files(
        lambda reports: locations_as_columns(versions(reports)), wide_strata="location=*_cases"
    ),
    "git history": history,
}


def read_back(archive):
    """The archive's reports without zeros, whatever the order of its stratum columns."""
    frame = archive.to_frame()[[*KEYS, "reference_date", "report_date", "count"]]
    return {
        ((place, age), reference.date(), report.date()): count
        for place, age, reference, report, count in frame.itertuples(index=False)
        if count
    }
