/* Switches that are watched along each step: those of events, of limits and of the equations themselves. */
#pragma once
#include "run.h"

/* How often an interval can be split. Python gives `readings` room for this many, and for four more. */
#define FS_DEEPEST 72

/* A reading is a side for each switch, which is constant between flips, and then a gap for each, which is continuous.
A comparison flips where its gap is zero, and a rounding where its gap is a whole number. */
typedef struct fs_watch {
    int count;
    int first_rounding;
    int read_count;
    const int *reads;          /* The elements of (x, z) that the program reads. */
    const fs_program *program; /* It gives a reading or, with `signs`, values and then their limits. */
    const double *signs;       /* 1 for a lower limit, and -1 for an upper one. */
    const double *slacks;      /* The share of its size by which a limit may be passed. */
    double *readings;          /* At the start of the step before, at the start and the end of this one, and scratch. */
    double last_step;          /* The length of the step before, or zero if it says nothing about this one. */
    double reach;              /* The longest interval that is judged without a reading within it. */
    int allowance;             /* The readings that each step earns for intervals in which nothing flips. */
    int spent;                 /* How many of those are owed. */
} fs_watch;

FS_INLINE double *fs_reading(const fs_watch *watch, int index) { return watch->readings + 2LL * watch->count * index; }
FS_INLINE double *fs_start_reading(const fs_watch *watch) { return fs_reading(watch, 1); }
FS_INLINE double *fs_end_reading(const fs_watch *watch) { return fs_reading(watch, 2); }

/* Take a reading at a time within the step just accepted, or at `t`. */
void fs_read(fs_run *run, fs_watch *watch, double t, double *reading);

/* Take the first reading after a jump. */
void fs_begin_watch(fs_run *run, fs_watch *watch);

/* Make the step's last reading the next step's first. */
void fs_continue_watch(fs_run *run, fs_watch *watch);

/* Return how many switches are on different sides in two readings. */
int fs_count_flips(const fs_watch *watch, const double *first, const double *second);

/* Two times of a step, with their readings. */
typedef struct fs_interval {
    double start;
    double end;
    const double *first;
    const double *last;
} fs_interval;

enum fs_verdict { FS_PASS_OVER, FS_LOOK_CLOSER, FS_STOP_HERE };

/* Judge an interval in which something flips. It is `narrow` if it cannot be split. */
typedef int (*fs_judge)(fs_run *run, const fs_interval *interval, int narrow);

/* Search the step just accepted, earliest first, for intervals in which something flips, even if it flips back.
Return the end of the one at which the judge stops, or infinity. */
double fs_scan(fs_run *run, fs_watch *watch, fs_judge judge);

typedef struct fs_events {
    int count;
    fs_watch *watch;              /* The switches within the conditions. */
    const fs_program *conditions; /* It reads no more of x and z than `reads`. */
    int read_count;
    const int *reads;
    const fs_program *assignments;
    const int *starts;            /* Where each event's values begin, and then their number. */
    const int *targets;           /* The element of x that each value is for. */
    double *held;                 /* Each condition as it was last seen, and twice as much scratch. */
    double *values;
    int logged;
    int capacity;
    double *log_times;
    int *log_events;
} fs_events;

typedef struct fs_limits {
    fs_watch *watch;
    int stopping;           /* The first so many elements stop the run. The others warn. */
    int count;              /* The number of limits that warn. */
    const int *starts;      /* The first element of each, and then the number of all elements. */
    int *seen;              /* Whether each has been passed before. */
    double *since;          /* Since when each is passed, or infinity while it is not. */
    double noted;           /* The time up to which that is known. */
    double until;           /* The time at which an event cuts the present step short. */
    int sighted;
    int sighting_capacity;
    double *sighting_times; /* Where limits were first passed, and y there. */
    double *sightings;
    int spell_count;
    int spell_capacity;
    double *spells;         /* Rows of a limit, and the start and the end of a time in which it was passed. */
} fs_limits;

typedef struct fs_windows {
    fs_watch *watch;
    int *harmless; /* For each switch, how often it was checked for nothing; and then how many flips to pass over. */
} fs_windows;

/* Return the first time of the step at which an event fires, or infinity. */
double fs_find_event(fs_run *run);

/* Fire the events of the present instant, round by round. Return whether that worked. If not, nothing has changed. */
int fs_fire_events(fs_run *run);

/* Return the first time until `end` at which a limit stops the run, or infinity. Keep the sightings before it. */
double fs_find_limit(fs_run *run, double end);

/* Begin to watch the limits at the present point. Return whether one of them stops the run there. */
int fs_check_limits(fs_run *run);

/* Return a time within a window that the step has passed over, in which the rates are other than at its ends. Return
infinity if there is none. */
double fs_find_window(fs_run *run);
