#!/usr/bin/env bash
# A complete lipgrad worker, with only curl and jq.
#
#     LIPGRAD_URL=… LIPGRAD_TOKEN=… worker.sh STUDY COMMAND…
#
# The command reads a trial as JSON on its standard input, and prints a result, such as
# {"f": …, "gradient": […], "constraints": {…}}, whose other keys are kept in `info`. For a failure
# that is certain to repeat, it prints {"error": "…", "retry": false}. A result is kept in
# LIPGRAD_SPOOL, with its point, until the server has it.
set -euo pipefail
set -m # Each background job is a process group, and can be ended whole.

study=${1:?usage: worker.sh STUDY COMMAND…}
shift
url=${LIPGRAD_URL:?set LIPGRAD_URL} token=${LIPGRAD_TOKEN:?set LIPGRAD_TOKEN}
unset LIPGRAD_TOKEN LIPGRAD_ADMIN_TOKEN
spool=${LIPGRAD_SPOOL:-$HOME/.local/state/lipgrad/spool}/shell
mkdir -p "$spool"
scratch=$(mktemp -d)
lease='' spared='' successes=0 failures=0 in_a_row=0

# send PATH REPLY_FILE SECONDS [CURL_OPTION…] prints the status; 000 if there is no answer.
# The token goes through a pipe, since other users can see a command line.
send() {
  curl --silent --max-time "$3" --output "$2" --write-out '%{http_code}' --request POST \
    --header @<(printf 'Authorization: Bearer %s\n' "$token") "${@:4}" "${url%/}/v1/$1" || true
}

# A full disk is no fault of the point's. Leaving gives the trial back.
require_room() {
  head -c 65536 /dev/urandom >"$scratch/room" && rm "$scratch/room" && return
  echo "stopped, at no cost in attempts: cannot write in $scratch" >&2
  exit 1
}

# post PATH BODY_FILE [CURL_OPTION…] repeats through any outage, and fails if it is refused. Only
# the server's own refusals count, and a proxy's limit on size.
post() {
  local status asked pause=1
  while :; do
    : >"$scratch/reply" 2>"$scratch/headers" || require_room
    status=$(send "$1" "$scratch/reply" 70 --dump-header "$scratch/headers" --data-binary "@$2" "${@:3}")
    case $status in
      2??) jq -se '.[0] | has("state") or has("status")' "$scratch/reply" >/dev/null 2>&1 && return ;;
      408 | 429) ;;
      413) echo "refused: the request is too large" >&2; return 1 ;;
      4??) jq -ser '.[0] | select(.errors and .detail) | "refused: " + .detail' "$scratch/reply" \
        >&2 2>/dev/null && return 1 ;;
    esac
    require_room
    echo "the server is away ($status); trying again" >&2
    asked=$(sed -n 's/^[Rr]etry-[Aa]fter: *\([1-9][0-9]\{0,2\}\)[[:space:]]*$/\1/p' "$scratch/headers")
    sleep "${asked:-$((RANDOM % pause))}.$((RANDOM % 9 + 1))"
    pause=$((pause < 8 ? 2 * pause : pause))
  done
}

# deliver LEASE FILE. What a result can do without must not get it refused.
deliver() {
  if ! post "leases/$1/tell" "$2"; then
    jq -c 'del(.info, .hessian, .residual_count)' "$2" >"$scratch/bare" &&
      post "leases/$1/tell" "$scratch/bare" || {
      [[ ! -f $spool/$1 ]] || echo "it stays in $spool/$1, for \`lipgrad study import\`" >&2
      return 1
    }
  fi
  rm -f "$spool/$1"
}

# The body of a tell, from the command's output; nothing if that holds no value.
readonly RESULT='
  if .f | type == "array" and length == 1 then .f |= .[0] else . end
  | select((.f | type == "number" and (isnan | not)) or (.f == null and .residuals != null))
  | ((if .f then ["f", "gradient", "hessian", "residual_count"] else ["residuals", "jacobian"] end)
    + (if $trial[0].constraints | length > 0 then ["constraints", "constraint_gradients"] else [] end)
  ) as $own
  | with_entries(select(.key | IN($own[], "info") | not)) as $others
  | with_entries(select(.key | IN($own[], "info")))
  | if $others == {} then . else
      .info |= $others + (if type == "object" then . elif . == null then {} else {info: .} end)
    end
  | .x = $trial[0].x'

# The body of a fail, if the output gives the cause itself. JSON has null for NaN.
readonly FAILURE='
  if .error | type == "string" and . != "" then {error, retry: (.retry != false)}
  else select(has("f") and .residuals == null and (.f // nan | isnan)) | {error: "f is nan"} end'

end_jobs() {
  for job in $(jobs -p); do
    disown "$job" 2>/dev/null || true # Or else bash reports its end.
    kill -- "-$job" 2>/dev/null || true
  done
}

leave() {
  ((BASHPID == $$)) || return 0 # A job that is ended as it starts still has our traps.
  end_jobs
  [[ -z $lease ]] || send "leases/$lease/release" /dev/null 5 >/dev/null
  rm -rf "$scratch"
}
trap leave EXIT
trap 'exit 130' INT
trap 'exit 143' TERM

beat() {
  while sleep "$1"; do send "leases/$lease/heartbeat" /dev/null 20 >/dev/null; done
}

evaluate() {
  local status=0 output=$scratch/output period cause
  period=$(jq '.expires_in / 3' "$scratch/trial")
  beat "$period" &
  "$@" <"$scratch/trial" >"$output" 2>"$scratch/errors" &
  wait $! || status=$?
  end_jobs
  if ((status == 143)) && [[ $spared != "$id" ]]; then # A scheduler may signal the command first.
    spared=$id
    send "leases/$lease/release" /dev/null 5 >/dev/null
    return 2
  fi
  cause="no result; exit status $status"
  if ((status == 0)) && jq -ce "$FAILURE" "$output" >"$output.json" 2>/dev/null &&
    [[ -s $output.json ]]; then
    post "leases/$lease/fail" "$output.json" || true
    jq -r .error "$output.json" >>"$scratch/errors"
    jq -e '.retry != true' "$output.json" >/dev/null # A verdict on the point is no typo.
    return
  fi
  if ((status == 0)) &&
    jq -ce --slurpfile trial "$scratch/trial" "$RESULT" "$output" >"$output.json" 2>/dev/null &&
    [[ -s $output.json ]]; then
    cp "$output.json" "$spool/.$lease" && mv "$spool/.$lease" "$spool/$lease"
    deliver "$lease" "$output.json" && return
    cause="the result was refused"
    jq -r .detail "$scratch/reply" >>"$scratch/errors"
  fi
  require_room
  tail -qc 1000 "$output" "$scratch/errors" |
    jq -Rs --arg cause "$cause" '{error: "\($cause)\n\(.)"}' >"$output.json"
  post "leases/$lease/fail" "$output.json" || true
  return 1
}

for kept in "$spool"/.[0-9a-f]*; do # Its worker died before it could rename it.
  [[ ! -f $kept ]] || { jq -se 'length == 1' "$kept" >/dev/null 2>&1 && mv "$kept" "$spool/${kept##*/.}"; } ||
    echo "cannot read the kept result $kept, which may have been cut short" >&2
done
for kept in "$spool"/*; do
  [[ ! -f $kept ]] || deliver "${kept##*/}" "$kept" || true
done
jq -n --arg study "$study" --arg worker "$HOSTNAME-$$" '{$study, $worker, wait: 10}' >"$scratch/ask"
while :; do
  post ask "$scratch/ask" --header "Idempotency-Key: $HOSTNAME-$$-$SECONDS-$RANDOM$RANDOM$RANDOM"
  [[ $(jq -r .state "$scratch/reply") != finished ]] || break
  lease=$(jq -r '.trials[0].lease // empty' "$scratch/reply")
  [[ -n $lease ]] || continue
  jq '.trials[0] | del(.lease)' "$scratch/reply" >"$scratch/trial"
  id=$(jq .id "$scratch/trial") began=$SECONDS outcome=0
  evaluate "$@" || outcome=$?
  ((outcome != 0)) || successes=$((successes + 1)) in_a_row=0
  ((outcome != 1)) || failures=$((failures + 1)) in_a_row=$((SECONDS - began > 1 ? 0 : in_a_row + 1))
  lease=''
  if ((successes == 0 && failures >= 10)); then
    echo "stopped, because every evaluation so far has failed: $(tail -n 1 "$scratch/errors")" >&2
    exit 1
  fi
  if ((in_a_row > 15)); then # A licence that is gone would soon spend the budget.
    echo "attempt after attempt fails at once, so this worker slows down" >&2
    sleep $((in_a_row < 75 ? in_a_row - 15 : 60)) &
    wait $!
  fi
done
