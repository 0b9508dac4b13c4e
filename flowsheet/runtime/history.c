/* The record of a run's steps, which sweep.c differentiates. It is kept only by the network method. */
#include "history.h"

/* A stop this close to the present time or to a knot, in days, counts as reached. A shorter step would be all noise. */
#define CLOSE 1e-9

double fs_history_stop(fs_run *run, double knot) {
    fs_history *own = run->history;
    while (own->next_stop < own->stop_count && own->stops[own->next_stop] < run->t + CLOSE) own->next_stop++;
    if (own->next_stop == own->stop_count || own->stops[own->next_stop] > knot - CLOSE) return knot;
    return own->stops[own->next_stop];
}

/* Write the sample of y at a time, and return where the next one begins. */
static double *write_sample(const fs_run *run, double t, const double *y, double *sample) {
    const double *work = run->rates->work;
    fs_set_time(run, run->rates, t);
    *sample++ = work[0];
    fs_copy(sample, y, run->states);
    fs_copy(sample + run->states, y + run->states + run->integrals, run->algebraics);
    sample += run->states + run->algebraics;
    for (int k = 0; k < run->inputs->count; k++) *sample++ = work[run->inputs->slots[k]];
    return sample;
}

void fs_history_add(fs_run *run, double end) {
    fs_history *own = run->history;
    double *row = own->values + (long long)own->width * own->rows++;
    row[FS_STEP_END] = end;
    row[FS_STEP_LENGTH] = end - run->t;
    row[FS_STEP_STAGES] = fs_network_first_stage(run, end, run->point);
    double *second = write_sample(run, run->t + FS_GAMMA * (end - run->t), run->point, row + FS_STEP_SAMPLES);
    fs_dense_values(run, end, run->point);
    write_sample(run, end, run->point, second);
}
