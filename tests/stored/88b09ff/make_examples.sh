#!/bin/sh
# The release 88b09ff wrote the examples in this folder with these commands.
set -e
cd "$(dirname "$0")"
data=../version-1/reports.csv
quietly="--no-report --no-cache --jobs 1"

python ../../support/surface.py > surface.json
python my_program.py "$(mktemp -d)" > my_program.txt
nowbench run my_experiment.toml --out experiment $quietly
nowbench replay $data --model frozen --model kit:max_delay=4,history=8,past_nowcasts=5 \
    --from 2023-01-17 --to 2023-01-19 --target 4d --window 1 --max-horizon 1 --out replay $quietly
nowbench nowcast $data --model my_models.py:recent --as-of 2023-01-18 --target 4d --window 1 \
    --max-horizon 1 --samples 4 --forecast 1 --out nowcast $quietly
nowbench benchmark --model my_models.py:recent --dataset my_manifest.toml --field none \
    --out benchmark $quietly
nowbench nowcast $data --model "command:run=python my_command.py command" --as-of 2023-01-05 \
    --target 4d --window 2 --max-horizon 1 --levels 0.25,0.5,0.75 --holidays DE \
    --cases $data --out "$(mktemp -d)" $quietly
nowbench describe $data --out description
rm description/*.png description/*.pdf description/report.html  # they take half a megabyte
