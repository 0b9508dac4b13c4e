/* What the driver meets on its way, put into words for the importer: limits, chattering events and stalls. */
#include <stdio.h>
#include <string.h>

#include "instance.h"

#define LONGEST_TEXT 1024
/* An event chatters if it fires this often within this many days. */
#define BURST 200
#define SHORTEST_BURST 1e-4
/* It also does once this many gaps have shrunk by one ratio, and only this share of their sum is still to come. */
#define SHRINKING_GAPS 4
#define LEFT_OF_SERIES 0.02
/* A run has stalled if this many steps pass less than this many days. */
#define MOST_STEPS 200000
#define HEADWAY 1e-3

#define WHEN "at t = %.9g s (%.6g d)"
#define TIMES(t) (t) * SECONDS_PER_DAY, (t)

/* Report an element of the limits at a point, with the numbers that its message asks for. */
static int report_limit(const fmu_instance *instance, int status, int element, double t, const double *y) {
    const fs_exported *plant = instance->plant;
    const fs_watch *watch = plant->run->limits->watch;
    double *numbers = fs_reading(watch, 3);
    fs_evaluate(plant->run, watch->program, t, y, numbers);
    const char *pattern = plant->texts + plant->limit_texts[element];
    const char *advice = pattern + strlen(pattern) + 1;
    char text[LONGEST_TEXT];
    int length = 0;
    while (*pattern && length < LONGEST_TEXT - 32) {
        const int is_limit = !strncmp(pattern, "{limit}", 7);
        if (is_limit || !strncmp(pattern, "{value}", 7)) {
            length += snprintf(text + length, 32, "%.6g", numbers[element + is_limit * watch->count]);
            pattern += 7;
        } else {
            text[length++] = *pattern++;
        }
    }
    return fmu_report(instance, status, "%.*s " WHEN ". %s", length, text, TIMES(t), advice);
}

/* Return by how much each element of the limits is passed at a point, beyond its slack. */
static const double *read_excess(const fs_run *run, double t, double *y) {
    fs_run there = *run;
    there.t = t;
    there.y = y;
    fs_watch *watch = run->limits->watch;
    fs_read(&there, watch, t, fs_reading(watch, 4));
    return fs_reading(watch, 4) + watch->count;
}

static void report_warnings(const fmu_instance *instance) {
    const fs_exported *plant = instance->plant;
    fs_limits *limits = plant->run->limits;
    for (int sighting = 0; sighting < limits->sighted; sighting++) {
        const double t = limits->sighting_times[sighting];
        double *y = limits->sightings + (long long)plant->run->stride * sighting;
        const double *excess = read_excess(plant->run, t, y);
        for (int k = 0; k < limits->count; k++) {
            for (int element = limits->starts[k]; element < limits->starts[k + 1] && !plant->told[k]; element++) {
                plant->told[k] = excess[element] > 0;
                if (plant->told[k]) report_limit(instance, FMU_WARNING, element, t, y);
            }
        }
    }
    limits->sighted = limits->spell_count = 0;
}

static int report_stop(const fmu_instance *instance) {
    const fs_exported *plant = instance->plant;
    const fs_run *run = plant->run;
    const double *excess = read_excess(run, run->t, run->y);
    for (int k = 0; k < run->limits->stopping; k++) {
        const int element = plant->limit_order[k];
        if (excess[element] > 0) return report_limit(instance, FMU_ERROR, element, run->t, run->y);
    }
    return fmu_report(instance, FMU_ERROR, "A limit of the plant is touched " WHEN ".", TIMES(run->t));
}

/* Note a firing, and return whether the event chatters. */
static int chatters(fs_pace *pace, double t) {
    const double gap = pace->firings ? t - pace->last : 0;
    const double ratio = pace->gap > 0 ? gap / pace->gap : 0;
    const int shrinks = ratio > 0 && ratio < 0.999;
    const int alike = shrinks && fs_abs(ratio - pace->ratio) < 0.1 * fs_min(ratio, 1 - ratio);
    pace->alike = alike ? pace->alike + 1 : 2;
    pace->sum = gap + (alike ? pace->sum : pace->gap);
    pace->last = t;
    pace->gap = gap;
    pace->ratio = ratio;
    if (!pace->firings || t - pace->since > SHORTEST_BURST) {
        pace->firings = 0;
        pace->since = t;
    }
    if (++pace->firings > BURST) return 1;
    return pace->alike >= SHRINKING_GAPS && gap * ratio / (1 - ratio) <= LEFT_OF_SERIES * pace->sum;
}

static int check_events(const fmu_instance *instance) {
    const fs_exported *plant = instance->plant;
    fs_events *events = plant->run->events;
    const int logged = events->logged;
    events->logged = 0;
    for (int k = 0; k < logged; k++) {
        const int event = events->log_events[k];
        if (!chatters(plant->paces + event, events->log_times[k])) continue;
        return fmu_report(instance, FMU_ERROR, "Events chatter " WHEN " (%s). Set the thresholds for on and off apart.",
                          TIMES(events->log_times[k]), plant->texts + plant->event_names[event]);
    }
    return FMU_OK;
}

static int lacks_headway(fs_exported *plant) {
    const fs_run *run = plant->run;
    if (run->t >= run->end || run->t - plant->headway_time > HEADWAY) {
        plant->headway_time = run->t;
        plant->headway_steps = run->steps;
    }
    return run->steps - plant->headway_steps > MOST_STEPS;
}

int fmu_review(fmu_instance *instance, int status) {
    const fs_run *run = instance->plant->run;
    const char *advice = "Run the plant in flowsheet with these inputs to learn why.";
    if (run->limits) report_warnings(instance);
    if (run->events && check_events(instance)) return FMU_ERROR;
    if (status == FS_LIMIT) return report_stop(instance);
    if (status == FS_UNSETTLED) {
        const char *format = "The algebraic equations or the events cannot be worked out " WHEN ". %s";
        return fmu_report(instance, FMU_ERROR, format, TIMES(run->t), advice);
    }
    if (status == FS_STALLED || run->lost || lacks_headway(instance->plant)) {
        return fmu_report(instance, FMU_ERROR, "The solver has stalled " WHEN ". %s", TIMES(run->t), advice);
    }
    return FMU_OK;
}
