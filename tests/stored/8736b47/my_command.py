"""A user's program for the model `command`, written against the release 8736b47."""

import csv
import sys
from pathlib import Path

folder = Path(sys.argv[1])


def read(name):
    with (folder / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


(task,) = read("task")
assert (task["format_version"], task["step"], task["window"]) == ("1", "1", "2")
assert task["nowcast_date"] == read("versions")[-1]["report_date"] and not read("holidays")
assert [row["label_place"] for row in read("strata")] == ["north", "south"]
with (folder / "nowcast.csv").open("w") as file:
    print("stratum,horizon,output_type,output_type_id,value", file=file)
    for target in read("targets"):
        own = [row for row in read("counts") if row["stratum"] == target["stratum"]]
        late = sum(int(row["count"]) for row in own if row["delay"] != "0") / int(task["history"])
        for level in read("levels"):
            value = float(target["known"]) + late * float(level["level"])
            cells = target["stratum"], target["horizon"], "quantile", level["level"], value
            print(*cells, sep=",", file=file)
