#!/bin/bash
# Runs mrip under Slurm, over as many time slices as it takes.
#
#     sbatch --ntasks=65 --time=4:00:00 launch/slurm.sbatch clinic.py:model --precision 0.001
#     sbatch --ntasks=65 launch/slurm.sbatch select clinic.py:model --vary nurses=3,4,5 ...
#
# One task analyses. Before the time limit the run saves its state and the job queues itself again.
# The result goes to mrip-JOBID.json. LAUNCHER may be "srun --mpi=pmix" or whatever your site uses.
#SBATCH --job-name=mrip
#SBATCH --ntasks=2
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@60
set -u
state=mrip-$SLURM_JOB_ID.state.json
launcher=${LAUNCHER:-mpiexec -n $SLURM_NTASKS}

command=run
case ${1:-} in run | sweep | compare | select | search | coverage) command=$1 && shift ;; esac

# One task of an array shares its number with the whole array.
job=$SLURM_JOB_ID
[ -z "${SLURM_ARRAY_JOB_ID:-}" ] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID

# In the background, because the shell handles no signal while a command is in the foreground.
# With --transport mpi, a launcher that starts no MPI job is an error.
$launcher mrip "$command" --transport mpi --save "$state" --resume "$state" --json "$@" \
    >"mrip-$SLURM_JOB_ID.json" &
running=$!

out_of_time=
ask_to_save() {
    out_of_time=yes
    case $(basename "${launcher%% *}") in
    srun) scancel --signal=TERM "$job" ;; # srun itself would answer by killing the tasks
    *) kill -TERM $running ;;
    esac
}
trap ask_to_save USR1

wait $running
status=$?
if [ -n "$out_of_time" ]; then
    wait $running
    scontrol requeue "$job"
fi
exit $status
