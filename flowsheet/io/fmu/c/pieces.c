/* The inputs of an exported plant, one straight piece at a time.

A run in Python knows all its inputs beforehand. Here the importer gives them step by step, so each piece is made when
it is due. It ends at the next sample of a series, or where a switch on the time or the inputs flips. */
#include "instance.h"

/* Two sides of a minimum or maximum that differ by less are equal but for round-off, which flips it at random. */
#define TIE 1e-8

/* Set the value and the slope of a series from t on, and return the time of its next sample. */
static double read_series(const fs_series *series, double t, double *value, double *slope) {
    const double *times = series->times;
    const double ahead = t + fs_instant(t);
    const double shift = series->period ? series->period * __builtin_floor((ahead - times[0]) / series->period) : 0;
    /* Round-off must not put a time outside the one period that is stored. */
    int before = series->period ? 0 : -1;
    int after = series->period ? series->count - 1 : series->count;
    while (after - before > 1) {
        const int middle = (before + after) / 2;
        if (times[middle] + shift <= ahead) before = middle;
        else after = middle;
    }
    *value = series->values[before < 0 ? 0 : before];
    *slope = 0;
    if (after == series->count) return FS_INFINITY;
    if (before >= 0 && !series->held) {
        *slope = (series->values[after] - *value) / (times[after] - times[before]);
        *value += *slope * fs_max(t - shift - times[before], 0);
    }
    return fs_max(times[after] + shift, ahead);
}

static int check_span(const fmu_instance *instance, fs_series *series, int slot, double end) {
    const double t = instance->plant->run->t;
    if (series->warned || (t + fs_instant(t) >= series->first && end - fs_instant(end) <= series->last)) return FMU_OK;
    const char *format = "The run leaves the data for %s (%g to %g d). %s";
    const char *name = fmu_parameter_name(instance->plant, slot);
    if (series->is_excerpt) {
        const char *advice = "Export the plant for a longer time.";
        return fmu_report(instance, FMU_ERROR, format, name, series->first, series->last, advice);
    }
    series->warned = 1;
    fmu_report(instance, FMU_WARNING, format, name, series->first, series->last, "The nearest value is held.");
    return FMU_OK;
}

/* A copy of the run on which a timetable is searched, since a search moves the clock. */
typedef struct probe {
    fs_run run;
    const fs_timetable *timetable;
} probe;

static int judge(fs_run *run, const fs_interval *interval, int narrow) {
    const fs_timetable *timetable = ((probe *)run)->timetable;
    const fs_watch *watch = timetable->watch;
    const double *first_gaps = fs_start_reading(watch) + watch->count;
    const double *last_gaps = fs_end_reading(watch) + watch->count;
    for (int k = 0; k < watch->count; k++) {
        if (timetable->kinks[k] && fs_abs(first_gaps[k]) < TIE && fs_abs(last_gaps[k]) < TIE) continue;
        if (fs_abs(interval->first[k] - interval->last[k]) > 0) return narrow ? FS_STOP_HERE : FS_LOOK_CLOSER;
    }
    return FS_PASS_OVER;
}

/* Return the first flip until just after `end`, or infinity. Note in `jumps` if one has flipped at the present time. */
static double find_flip(const fs_run *run, fs_timetable *timetable, double end, int *jumps) {
    fs_watch *watch = timetable->watch;
    probe own = {*run, timetable};
    own.run.t = run->t + fs_instant(run->t);
    own.run.earliest = -FS_INFINITY;
    own.run.dense_terms = 1; /* No unknown is read, so there is nothing to interpolate. */
    fs_begin_watch(&own.run, watch);
    *jumps |= fs_count_flips(watch, timetable->sides, fs_start_reading(watch)) > 0;
    fs_copy(timetable->sides, fs_start_reading(watch), watch->count);
    for (const double last = end + fs_instant(end); own.run.t < last; own.run.t = own.run.t_new) {
        own.run.t_new = fs_min(own.run.t + timetable->look, last);
        const double found = fs_scan(&own.run, watch, judge);
        if (found < FS_INFINITY) return found;
        fs_continue_watch(&own.run, watch);
    }
    return FS_INFINITY;
}

/* Return the earlier of a piece's end and a knot. A knot within an instant of the end is taken to be at it. */
static double shorten(double end, double knot) { return knot < end - fs_instant(end) ? knot : end; }

int fmu_open_piece(fmu_instance *instance, double end) {
    fs_exported *plant = instance->plant;
    fs_run *run = plant->run;
    const fs_inputs *inputs = run->inputs;
    /* These are constant only to the driver. */
    double *values = (double *)inputs->coefficients;
    double *knots = (double *)inputs->knots;
    int *jumps = (int *)inputs->jumps;
    double *slopes = values + inputs->count;
    const int first_series = inputs->count - plant->series_count;
    int jumped = 0;
    for (int k = 0; k < inputs->count; k++) {
        fs_series *series = k < first_series ? NULL : plant->series + k - first_series;
        double value = plant->arguments[inputs->slots[k]];
        double slope = 0;
        if (series) {
            end = shorten(end, read_series(series, run->t, &value, &slope));
            if (check_span(instance, series, inputs->slots[k] - fmu_first_parameter(plant), end)) return FMU_ERROR;
        }
        jumped |= value != values[k] && (!series || series->held);
        if (slope != slopes[k] && run->change == FS_SMOOTH) run->change = FS_BEND;
        values[k] = value;
        slopes[k] = slope;
    }
    knots[0] = run->t;
    run->latest = FS_INFINITY;
    double flip = FS_INFINITY;
    for (int k = 0; k < plant->timetable_count; k++) {
        flip = fs_min(flip, find_flip(run, plant->timetables + k, shorten(end, flip), &jumped));
    }
    if (jumped) {
        plant->jump_time = run->t;
        run->unsettled = 1;
    }
    run->end = knots[1] = shorten(end, flip);
    jumps[0] = plant->jump_time == run->t;
    jumps[1] = flip < FS_INFINITY && run->end - run->t > 2 * fs_instant(run->t);
    run->earliest = jumps[0] ? run->t + fs_instant(run->t) : -FS_INFINITY;
    return FMU_OK;
}
