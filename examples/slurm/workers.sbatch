#!/bin/bash
# Workers as a job array that outlasts pre-emption and time limits:
#
#     export LIPGRAD_URL=… LIPGRAD_TOKEN=…
#     sbatch workers.sbatch STUDY -- ./simulate {params} {results}
#
# The arguments are those of `lipgrad work`.
#SBATCH --job-name=lipgrad
#SBATCH --array=1-8
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# The worker starts nothing that would end after the limit, judging by its longest evaluation.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
job=${job:-$SLURM_JOB_ID}
left=$(squeue --noheader --job "$job" --Format TimeLeft) || left=
left=${left// /}
case $left in
    *:*:*) ;;
    *:*) left=0:$left ;; # Minutes and seconds.
    UNLIMITED) left=365d ;;
    *) echo "squeue gave no time limit for the job $job: '$left'" >&2; exit 1 ;;
esac

# On pre-emption Slurm sends SIGTERM to every process. The worker then gives its trial back at no
# cost in attempts. The trap keeps this script alive until it has done so.
trap 'exit 143' TERM
summary=$(lipgrad work --json --max-time "$left" --name "slurm-$SLURM_JOB_ID" "$@") || exit
echo "$summary"

# If the study is not over, take a new place in the cluster's queue.
if [[ $summary == *'"stop_reason": "max_time"'* ]]; then
    scontrol requeue "$job"
fi
