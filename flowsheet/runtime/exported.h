/* A plant that has left as an FMU. Python fills these structs, and the C in io/fmu advances them. */
#pragma once
#include "watch.h"

/* A time series that travels with the plant. One that repeats ends with the first sample of its next period. */
typedef struct fs_series {
    int count;
    int held;
    double period;           /* Zero if it does not repeat. */
    const double *times;
    const double *values;
    double first;            /* The days that it covers. */
    double last;
    int is_excerpt;          /* Whether the real one goes on outside those days, so that a run must not. */
    int warned;
} fs_series;

/* Switches that read only the time and the inputs. A step ends wherever one flips. */
typedef struct fs_timetable {
    fs_watch *watch;
    const int *kinks;        /* Which are a minimum, a maximum or an absolute value. */
    double *sides;           /* As they stand in the present piece of the inputs. */
    double look;             /* The longest time, in days, that is searched at once. */
} fs_timetable;

/* What is remembered of the firings of one event, to tell when it chatters. */
typedef struct fs_pace {
    int firings;             /* In the present burst, which began at `since`. */
    double since;
    double last;
    double gap;              /* The time between the last two firings, and its ratio to the one before. */
    double ratio;
    int alike;               /* How many gaps in a row have shrunk by that ratio, and their sum. */
    double sum;
} fs_pace;

typedef struct fs_exported {
    fs_run *run;
    int parameter_count;
    double *arguments;       /* t, x, z and p as they were exported, but for what the importer has set in p. */
    const double *lower;     /* The range of each element of p. That of a series is empty. */
    const double *upper;
    const int *is_input;
    int program_count;
    const fs_program *setups; /* For each program, the stages that read only constants. */
    const fs_program *outputs;
    double *output_values;

    const fs_program *starts; /* The declared start of each state. */
    const int *declared;     /* The states that begin so, or null if there are none. */
    int start_passes;
    int starts_read_algebraics;
    const double *held_at_start;

    int series_count;        /* They are the last of the run's inputs. The importer sets the others. */
    fs_series *series;
    int timetable_count;
    fs_timetable *timetables;
    fs_pace *paces;

    const char *texts;       /* The next three give offsets into this. */
    const int *parameter_names;
    const int *event_names;
    const int *limit_texts;  /* For each element of the limits, its message and its advice. */
    const int *limit_order;  /* The elements that stop a run, those that explain most first. */
    int *told;               /* For each limit that warns, whether the importer has been told. */

    /* The rest begins at zero. */
    int phase;
    int departs;             /* Whether the importer has changed anything that a declared start may read. */
    int stale_constants;
    int stale_start;
    int stale_outputs;
    double start_time;
    double jump_time;
    double headway_time;
    long long headway_steps;
} fs_exported;
