/* The record of a run's steps. A sample is t, x, z and the inputs that change, side by side. */
#pragma once
#include "run.h"

/* Where in a step of the network method its first stage lies. The second lies at its end. */
#define FS_GAMMA 0.29289321881345248

/* The columns of a step's row. A step of one stage is one of the implicit Euler method, and uses the second sample. */
enum fs_step_column {
    FS_STEP_END,
    FS_STEP_LENGTH,
    FS_STEP_STAGES,
    FS_STEP_SAMPLES,
};

typedef struct fs_history {
    int width;
    int rows;
    int capacity;
    int stop_count;
    int next_stop;
    const double *stops; /* Rising times at which a step must end. */
    double *values;
} fs_history;

/* Return where the next step must end at the latest, given the next knot. */
double fs_history_stop(fs_run *run, double knot);

/* Record the step just accepted, as far as `end`. */
void fs_history_add(fs_run *run, double end);

/* Set y to the first stage of the step just accepted, as far as `end`. Return the number of its stages. */
int fs_network_first_stage(fs_run *run, double end, double *y);
