#!/bin/sh
# Every command and flag, in an empty folder. session.txt is what this prints, and is released behaviour: a change
# may add to it, and take nothing away. Messages on stderr are for people, and free to change.
here=$(dirname "$0")

# What differs from one call or machine to the next.
mask() {
  sed -E -e 's/[0-9A-Z]{26}/<id>/g' -e 's/(^|[ (])[0-9A-Z]{8}([ ,):]|$)/\1<  id  >\2/g' \
    -e 's/20[0-9]{2}-[0-9]{2}-[0-9]{2}[T ][0-9:.+]*Z?/<time>/g' \
    -e 's/("duration_s": ?)[0-9.e-]+/\1<seconds>/g' -e 's/([0-9]\.[0-9]{9})[0-9]+/\1/g'
}

# Prints the command, its stdout through the filter $only if that is set, and its exit code.
t() {
  printf '$ exp %s\n' "$*" | sed "s|$here/||" | mask
  exp "$@" >stdout
  code=$?
  sh -c "${only:-cat}" <stdout | mask
  [ "$code" = 0 ] || echo "[exit $code]"
}

# For output whose wording may change: it must hold the text $1.
holds() {
  text=$1
  shift
  (only="grep -F -o -e '$text' | head -n 1" && t "$@")
}

t exec "$here/script.lua" --set greeting=hello -- word

t create manual --description 'By hand' --template strategy-sweep
t var set manual --control model=small-1 --control spare=1 --independent 'strategy=direct,a\,b'
t var rm manual spare
t var list manual --format json
t run start manual --strategy=direct --width 3
run=$(cat stdout)
t run record "$run" --output '{"accuracy": 0.72, "usage": {"in": 5}, "said": "=1+1"}' --journal '{"prompt": "Why?"}'
printf 'line\000\377\n' >blob.bin
t run artifact "$run" blob.bin
t run get "$run" blob.bin --output copy.bin
cmp blob.bin copy.bin
t run comment "$run" 'on the run'
t comment manual 'on the experiment'
t comments manual --format json
t run start manual --strategy=a,b
t run fail "$(cat stdout)" --reason 'out of memory'
t run start manual
t run rm "$(cat stdout)"
t run list manual --status failed --where 'strategy~a' --format json
t run show "$run" --format json
holds 'Runs: 1 completed, 1 failed, 2 total' status manual
t status manual --format json
t describe manual --all --format json
t plan manual --format json
holds 'exp run start' plan manual --shell sh
t compare manual
t compare manual --format json
t compare manual --format csv
t compare manual --sort-by accuracy --desc --group-by strategy --where 'accuracy>=0.5' --cols said --limit 1 \
  --format csv --raw
holds 'out of memory' export manual --format csv --raw
t export manual --format json
cp stdout export.json
t --db other.db import export.json --name copy
holds '"added": 0' --db other.db import export.json --into copy --dry-run --format json
t --db other.db list --status failed --format json
t --db other.db delete copy --force

t sweep swept --independent n=1,2 --dry-run -- echo '{"score": {n}}'
t sweep swept --control unit=s --independent n=1,2 --repeats 3 --jobs 1 --timeout 5m --retries 1 --backend local \
  --quiet --format json -- echo '{"score": {n}.{rep}}'
t stats swept --maximize score --by n --baseline 1 --where 'score>0' --format json
holds '"test": "paired"' stats swept --minimize score --pair-by rep --format json
t report swept --output report.html
grep -c '<title>swept' report.html
t sweep broken --verbose --rerun --format json -- 'echo why >&2; exit 3'
failed=$(sed -n 's/.*"run": "\(.*\)",/\1/p' stdout)
t run logs "$failed" --stderr --follow
t run logs "$failed" --format json
t exec custom --set name=templated --set n=1 --jobs 1 --timeout 5m --retries 0 --backend local --rerun --verbose \
  --format json -- echo '{}'
holds 'echo 2' exec custom --set name=templated --set n=1,2 --dry-run --quiet -- echo '{n}'

holds '"name": "param-sweep"' templates --format json
holds '"values": "direct,cot,react"' templates show strategy-sweep --format json
holds 'e:sweep' templates show custom --source
holds '"workflow_steps"' guide --format json
holds 'complete -F' completions bash
holds '---@meta' lua-types

t compare
t compare missing
t run show 000000
t run record "$run" --output '{oops'

cat >train.sh <<'END'
echo "{\"score\": $1}"
END
echo first >prompt.txt
t sweep edited --independent n=1 --default n=0 --input prompt.txt --maximize score --format json -- sh train.sh '{n}'
cat >train.sh <<'END'
echo "{\"score\": 1$1}"
END
t sweep edited --refresh --code train.sh --minimize score --input prompt.txt --format json -- sh train.sh '{n}'
t sweep edited --no-code --format json -- sh train.sh '{n}'
t compare edited --cols n,score,outdated --format csv
t compare edited --current --cols n,score --format csv
t run list edited --current --status failed --format json
holds '"mean": 11' stats edited --current --format json
holds '"mean": 6' stats edited --outdated --format json
runs=$(exp compare edited --cols run --format csv | sed 1d)
t run diff "$(echo "$runs" | head -n 1)" "$(echo "$runs" | tail -n 1)" --format json
t run restore "$(echo "$runs" | head -n 1)" restored
cat restored/train.sh restored/prompt.txt
holds '"contents"' export edited --code
t var set edited --default width=8
t var list edited --format json
holds '"resume_command": "exp sweep edited --no-code' status edited --format json
t exec custom --set name=templated --set n=1 --refresh --code train.sh --format json -- echo '{}'
t exec custom --set name=templated --set n=1 --no-code --format json -- echo '{}'
t exec "$here/editing.lua"
cp train.sh train.kept
echo '# a comment' >>train.sh
t accept edited train.sh --format json
mv train.kept train.sh

t exec "$here/programs.lua"
t sweep logged --independent n=1 --metrics log --step-key round --format json -- printf 'round 1 a=5\nround 2 a={n}\n'
t compare logged --cols 'a,max(a)' --format csv
t export logged --format csv --steps

t exec "$here/races.lua"
t diff levels 3 2 --maximize ok --by level --pair-by case --where 'case<9' --limit 1 --format json
holds '"test": "sequential"' stats levels --sequential --format json
holds '"n": 7' stats levels --pool --failed-as 0 --where level=3 --where 'case<8' --format json
holds '"unpaired"' diff levels 3 2 --failed-as 0 --format json
{
  echo id,digit
  seq 30 | sed 's/.*\(.\)$/&,\1/'
} >cases.csv
t exec custom --set name=raced --set n=1,2 --set maximize=m --race --cases cases.csv --budget runs=4 --deadline 1h \
  --format json -- echo '{"m": {n}.{digit}}'
for command in sweep race; do
  holds '"stopped": "budget"' "$command" "typed-$command" --independent n=1,2 --control c=1 --default d=1 --minimize m \
    --cases cases.csv --budget runs=3 --deadline 1h --stdin 'm={n}{digit}' --cwd . --slots a --grace 1 --backoff 0 \
    --max-failures 5 --rate 999/s --artifacts cases.csv --metrics log --step-key round --input prompt.txt --repeats 1 \
    --jobs 1 --timeout 1m --retries 0 --backend local --refresh --code train.sh --quiet --format json -- cat
done
t race quick --independent n=1,2 --maximize m --margin 0.5 --confidence 0.9 --seed 1 --no-code --format json -- \
  echo '{"m": {n}}'
holds echo race quick --dry-run --rerun --verbose -- echo '{"m": {n}}'
holds echo race quick --failed-as 0 --dry-run --rerun --verbose -- echo '{"m": {n}}'
t race quick --prune median --slurm time=1 -- true
holds echo sweep quick --dry-run --rerun --maximize m --prune median --slurm time=1 -- echo '{"m": {n}}'
holds '"wins": 10' diff levels 3 2 --minimize ok --format json

holds '"detached": true' sweep gated --independent n=1,2,3 --detach --format json -- \
  'until [ -e go ]; do sleep 0.1; done; echo "{\"n\": {n}}"'
holds '"active": true' wait gated --timeout 0 --format json
holds '"active": true' watch gated --format json
t stop gated --drain --format json
t run stop "$(exp run list gated --format json | sed -n 's/^{"id":"\([0-9A-Z]*\)".*/\1/p')" --format json
t wait gated --format json
t stop gated --format json
holds '"eta_s": null' status gated --format json
t run rm --experiment gated --status failed --force --format json
t rename gated renamed --format json
t exec custom --set name=templated --set n=1 --detach --format json -- echo '{}'
holds '"verdict": "winner"' race quick --detach --confidence 0.9 --format json -- echo '{"m": {n}}'
holds '<!doctype html>' report quick --no-logs
t ui --port 70000 --format json
t ui --allow-host https://hub
t exec "$here/searches.lua"
t compare sizes --front --maximize quality --minimize cost --where 'size>4' --cols size,tuned --format csv
holds '"name": "size"' importance sizes --maximize quality --where 'size>0' --current --format json
t compare sizes --where 'size in (1, 2) and not (tuned=0 or cost>1)' --cols size,tuned --limit 1 --format csv
t importance sizes --minimize cost --where 'size>5'
t sweep packed --independent n=1 --dry-run --backend slurm --slurm runs_per_job=2 -- echo '{}'

holds '"completed": 2' sweep handed --description 'Which?' --independent n=1,2 --maximize s --format json -- echo '{"s": {n}}'
holds '"verdict"' race handed --description 'Which?' --repeats 2 --format json -- echo '{"s": {n}}'
holds 'Description: Which?' status handed --all
holds 'n=2' stats handed --all
holds '"completed": 0' exec custom --set name=handed --description 'Which n?' --format json -- echo '{"s": {n}}'
echo 'echo loss=2' >loss.sh
t exec "$here/agents.lua" --metrics log --format json
holds '"verdict": "keep"' exec improve --set minimize=loss --set note=first --metrics log --format json -- sh loss.sh
holds '"verdict": "discard"' exec improve --set note=again --set check_cmd=true --set frozen=loss.sh --set paired=true --metrics log --format json -- sh loss.sh
holds '# Statistics' guide statistics
holds 'name: exp' guide --format skill
echo '{"jsonrpc": "2.0", "id": 1, "method": "initialize", "params": {"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": {"name": "sh", "version": "1"}}}' |
  holds '"name":"exp"' mcp --read-only
printf 'Old runs\nn;value\n1;0.5\n' >old.csv
t import old.csv --name old --vars n --rename value=loss --header 2 --separator ';'
t compare old --format json
holds 'wrote' man pages
t sweep timed --metrics log -- echo time=5ms
holds '"time":"ms"' run list timed --format json
holds '"tasks"' guide --format json
echo 'round 2 took 3m 2s' >saved.log
t read saved.log --pattern 'took (?<wall>.+)' --step-key round --format json
holds '"completed": 1' sweep matched --pattern 'took (?<wall>.+)' --minimize wall --format json -- cat saved.log
holds '"verdict"' race matched --independent n=1,2 --pattern 'took (?<wall>.+)' --repeats 2 --format json -- cat saved.log
t exec "$here/patterns.lua" --pattern 'took (?<wall>.+)'
cp "$here/logged.sh" .
holds '"completed": 1' sweep captured --capture mlflow --format json -- sh logged.sh
holds '"verdict"' race captured --independent n=1,2 --capture mlflow --maximize acc --repeats 2 --format json -- sh logged.sh
t track captured --capture mlflow --quiet -- sh logged.sh
t exec "$here/capture.lua" --capture mlflow
t exec "$here/computing.lua"
t compare computed --planned --cols h,err --format csv
holds '"n": 3' stats computed --planned --pool --minimize err --format json
holds '"runs": 3' importance computed --planned --minimize err --format json
holds '"h":"9"' run list computed --planned --format json
t run list computed --stage train
holds '"completed": 2' sweep formulas --independent n=1,2 --derived 'twice=2*s' --format json -- echo '{"s": {n}}'
holds '"verdict"' race formulas --derived 'less=s-n/2' --maximize less --repeats 2 --format json -- echo '{"s": {n}}'
t var set formulas --derived 'twice=s+s+1'
t compare formulas --cols n,twice,less --limit 2 --format csv
printf '{"q": "a", "s": 1}\n{"q": "b", "s": 0}\n' >report.jsonl
t read report.jsonl --per-case --case-key q --format json
holds '"completed": 1' sweep reported --per-case stdout --case-key q --maximize s --format json -- cat report.jsonl
t export reported --per-case
holds 'run,case,case.s' compare reported --per-case --cols case,case.s --format csv
holds '"completed": 60' sweep digits --independent n=1,2 --cases cases.csv --maximize m --format json -- \
  echo '{"m": {n}{case.digit}}'
holds '10 clusters by case.digit' stats digits --cluster-by case.digit --format json
holds '"varies": false' diff digits 1 2 --offset 1 --limit 1 --format json
holds '"case_results"' export reported
holds '"verdict"' race reported --independent n=1,2 --per-case stdout --case-key q --repeats 2 --format json -- cat report.jsonl
t exec "$here/harnesses.lua" --per-case stdout --case-key q
holds '"completed": 2' sweep served --persistent --independent n=1,2 --format json -- cat
holds '"verdict"' race served --persistent --maximize vars.n --repeats 2 --format json -- cat
t exec "$here/persistent.lua" --persistent
echo '{"m": {n}}' >deck.json
holds '"completed": 2' sweep filled --independent n=1,2 --fill deck.json --format json -- cat '{run_dir}/deck.json'
holds '"verdict"' race filled --maximize m --fill deck.json --repeats 2 --format json -- cat '{run_dir}/deck.json'
holds '"to_do": 1' sweep piped --independent n=1,2 --stage 'one=echo {\"s\": 1}' --dry-run --format json -- echo '{"s": {one.s}{n}}'
holds '"name": "one"' sweep piped --independent n=1,2 --stage 'one=echo {\"s\": 1}' --format json -- echo '{"s": {one.s}{n}}'
holds '"completed": 2' sweep piped --stage 'one=echo {\"s\": 1}' --rerun-from one --format json -- echo '{"s": {one.s}{n}}'
holds '"verdict"' race piped --stage 'one=true' --rerun-from one --maximize s --repeats 2 --format json -- echo '{"s": {n}}'
holds '"blocked": 2' sweep halted --independent n=1,2 --stage 'one=false' --format json -- echo '{"s": {n}}'
t exec "$here/stages.lua"
t exec "$here/stages.lua" --rerun-from said
holds '"stage":"one"' run list piped --stage one --format json
t exec "$here/timing.lua" --shuffle --warmup 1
t exec "$here/timing.lua" --no-shuffle
holds '"completed": 2' sweep timed --independent n=1,2 --warmup 1 --shuffle --seed 3 --minimize duration_s --format json -- true '{n}'
holds '"verdict"' race timed --warmup 1 --shuffle --repeats 2 --format json -- true '{n}'
holds '"verdict"' race timed --no-shuffle --repeats 2 --format json -- true '{n}'
holds '"completed": 0' sweep timed --no-shuffle --format json -- true '{n}'
t sweep outside --rev no-such-revision -- true
t race outside --rev no-such-revision --rev . --minimize duration_s -- true
holds '"verdict": "fail"' race sized --independent n=2,3 --minimize m --baseline n=2 --margin 3% --format json -- echo '{"m": {n}}'
holds '"completed": 40' sweep gated --independent n=100,101,130 --repeats 20 --budget runs=40 --format json -- echo '{"t": {n}.{rep}}'
holds '"verdict": "fail"' check gated --minimize t --baseline 100 --margin 5% --format json
t exec "$here/check.lua"
holds '"verdict": "pass"' check gated --minimize t --baseline 100 --margin 5% --where 'n<130' --planned --failed-as 999 --format json
holds '<failure' check gated --minimize t --baseline 100 --margin 5% --each-case --format junit
holds '###' check gated --require 'p95(t)<200' --require 'sum(t)>0' --format markdown
holds 'Pass' check gated --require 'median(t)<200' --require 'geomean(t)>0' --format text
t check gated --require 't<200' --cluster-by n
holds '"verdict": "pass"' check gated --maximize t --baseline 100 --margin 5% --format json
t exec "$here/table.lua"
holds '"best": true' table tabled --rows way --across size --tune knob --minimize t --summary rank --format json
holds 'toprule' table tabled --value 'p95(t)' --across size --summary geomean --where knob=0 --planned --format latex
holds 'estimate,low,high' table tabled --maximize t --failed-as 0 --format csv
holds '| way |' table tabled --value t --across size --summary mean --format markdown
holds 'confidence' table tabled --value t --format text
t table tabled --value t -o tabled.tex
t table tabled --value t --output tabled.md --cluster-by way
t exec "$here/plot.lua"
t plot drawn --y m --x size --by way --kind points --where 'size<4' --planned --format csv
t plot drawn --kind front --maximize m --minimize t --facet way --where size=1 --format csv
holds '"kind": "heatmap"' plot drawn --kind heatmap --log y --format json
holds 'size' plot drawn --y t --y m --log x,y --format text
t plot drawn -o drawn.pdf
t plot drawn --output drawn.png
t plot drawn --x size --y m --maximize m --tune way --no-notes -o drawn.svg
holds 'run,status' export drawn --format csv --current
t report drawn -o drawn.pdf
echo 'depth = 2' >tracked.toml
t track tracked --quiet --var idea=a --config tracked.toml --minimize t --description 'By hand' --timeout 1m --grace 1 \
  --metrics log --pattern 'took (?<t>\d+)' --step-key n --input tracked.toml --artifacts tracked.toml --code tracked.toml \
  --format text -- echo took 3 --lr 0.1
t track tracked --no-code --maximize t --per-case stdout --case-key id --format json -- echo '{"id": 1, "t": 4}'
holds '"depth":"2"' run list tracked --format json
t search found --space 'x=int(1,4)' --space 'r=loguniform(0.1,1)' --control c=1 --default d=1 --derived 'twice=2*m' \
  --trials 2 --seed 1 --minimize m --description 'Which?' --env A=1 --no-code --no-shuffle --quiet -- echo '{"m": 1}'
holds '"searches"' search sought --space 'x=int(1,3)' --independent way=a,b --trials 3 --maximize m --constraint 'm<3' \
  --confirm 2 --format json -- echo '{"m": {x}}'
holds 'way=b: Of 3 trials' status sought
holds '"fixed"' stats sought --format json
holds '"stopped": "budget"' search limited --space n=1,2,3 --trials 3 --minimize m --cases cases.csv --budget runs=3 \
  --deadline 1h --stdin 'm={n}{digit}' --cwd . --slots a --grace 1 --backoff 0 --max-failures 5 --rate 999/s \
  --artifacts cases.csv --metrics log --step-key round --input prompt.txt --repeats 1 --jobs 1 --timeout 1m --retries 0 \
  --backend local --refresh --code train.sh --pattern 'took (?<wall>.+)' --warmup 0 --shuffle --format json -- cat
holds echo search listed --space n=1 --trials 1 --minimize m --dry-run --rerun --verbose --prune median --slurm time=1 \
  --fill deck.json -- echo '{"m": {n}}' '{run_dir}'
holds echo search listed --space n=1 --trials 1 --minimize m --dry-run --stage one=true --rerun-from one -- echo '{n}'
holds cat search listed --space n=1 --trials 1 --minimize m --dry-run --persistent --per-case '{run_dir}/r.csv' --case-key q -- cat
t search listed --space n=1 --trials 1 --minimize m --rev '' --detach -- true
holds '"completed": 1' sweep surrounded --env 'M={"m": 1}' --format json -- printenv M
holds '"verdict"' race surrounded --independent n=1,2 --env 'M={"m": {n}}' --minimize m --repeats 2 --format json -- printenv M
holds 'Of 2 trials' search logged --space n=1,2 --trials 2 --capture mlflow --maximize acc -- sh logged.sh
holds '"completed": 1' sweep queued --gpus 0 --format json -- echo '{}'
holds '"verdict"' race queued-race --independent n=1,2 --gpus 0 --minimize m --repeats 2 --format json -- echo '{"m": {n}}'
holds 'Of 2 trials' search queued-search --space n=1,2 --trials 2 --gpus 0 --minimize m -- echo '{"m": {n}}'
holds ran track queued-track --gpus 0 -- echo ran
holds ran exec "$here/gpus.lua" --gpus 0
holds '"artifact_bytes"' status surrounded --format json
holds '"dir"' compare logged --cols dir --format json
holds '"items"' gc surrounded --outdated --keep-best 1 --dry-run --format json
holds '"database_bytes"' gc --force --format json
