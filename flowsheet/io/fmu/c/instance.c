/* The life of an instance: its memory, its variables, its start and its steps. */
#include "instance.h"

#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CACHE_LINE 64
#define LONGEST_MESSAGE 2048
#define TIGHTEST_TOLERANCE 1e-13
/* The steps between two looks at whether the run gets anywhere. */
#define ATTEMPTS 10000
/* By how many seconds, and by what share of the time, the importer's clock may differ from ours through round-off. */
#define CLOCK_SLACK 1e-6
#define CLOCK_SHARE 1e-9
/* The relative change below which declared start values have stopped moving. */
#define START_TOLERANCE 1e-13

_Static_assert(sizeof(void *) == sizeof(double), "The image is laid out for 64 bits.");

int fs_advance(fs_run *run, long long attempts);

int fmu_report(const fmu_instance *instance, int status, const char *format, ...) {
    char message[LONGEST_MESSAGE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (instance && instance->logger) fmu_tell(instance, status, message);
    return status;
}

fmu_instance *fmu_create(const char *name, const char *token, void (*logger)(void), void *environment) {
    fmu_instance draft = {.name = (char *)(name ? name : ""), .environment = environment, .logger = logger};
    if (!token || strcmp(token, fmu_token)) {
        fmu_report(&draft, FMU_ERROR, "modelDescription.xml does not belong to this binary. Unpack the FMU again.");
        return NULL;
    }
    fmu_instance *instance = malloc(sizeof draft + strlen(draft.name) + 1);
    draft.memory = malloc(fmu_block_bytes + CACHE_LINE);
    if (!instance || !draft.memory) {
        fmu_report(&draft, FMU_ERROR, "There is not enough memory for the plant.");
        free(draft.memory);
        free(instance);
        return NULL;
    }
    *instance = draft;
    instance->name = strcpy((char *)(instance + 1), draft.name);
    instance->plant = (fs_exported *)(((uintptr_t)draft.memory / CACHE_LINE + 1) * CACHE_LINE);
    fmu_reset(instance);
    return instance;
}

void fmu_destroy(fmu_instance *instance) {
    if (instance) free(instance->memory);
    free(instance);
}

int fmu_reset(fmu_instance *instance) {
    char *block = (char *)instance->plant;
    memset(block, 0, fmu_block_bytes);
    memcpy(block, fmu_image, fmu_image_words * sizeof *fmu_image);
    for (size_t k = 0; k < fmu_link_count; k++) ((void **)block)[fmu_links[k][0]] = block + fmu_links[k][1];
    fmu_link_functions((void **)block);
    fs_exported *plant = instance->plant;
    plant->start_time = plant->arguments[0];
    plant->stale_constants = plant->stale_start = plant->stale_outputs = 1;
    return FMU_OK;
}

int fmu_set_up(fmu_instance *instance, double tolerance, double start) {
    fs_exported *plant = instance->plant;
    if (plant->phase != FMU_STARTING) return fmu_report(instance, FMU_ERROR, "The run has begun. Reset the FMU first.");
    if (!fs_is_finite(start)) return fmu_report(instance, FMU_ERROR, "The start time must be finite.");
    if (tolerance > 0) plant->run->rtol = fs_min(plant->run->rtol, fs_max(tolerance, TIGHTEST_TOLERANCE));
    plant->start_time = start / SECONDS_PER_DAY;
    plant->departs |= plant->start_time != plant->arguments[0];
    plant->stale_start = plant->stale_outputs = 1;
    return FMU_OK;
}

/* Work out, in every program, what follows from the parameters alone. */
static void update_constants(fs_exported *plant) {
    if (!plant->stale_constants) return;
    for (int k = 0; k < plant->program_count; k++) {
        fs_copy(plant->setups[k].work, plant->arguments, fmu_first_parameter(plant) + plant->parameter_count);
        fs_execute(plant->setups + k, NULL);
    }
    plant->stale_constants = 0;
    plant->run->unsettled = 1;
}

/* Move y to where the algebraic equations hold, if that can be found. */
static int solve_algebraic(fs_run *run, double *y) {
    fs_copy(run->y_new, y, run->stride);
    if (!fs_solve_algebraic(run, run->t, run->y_new)) return 0;
    fs_copy(y, run->y_new, run->stride);
    return 1;
}

/* A declared start may read the inlet, and so the start of the unit upstream. Repeat until none moves. */
static void declare_start(const fs_exported *plant) {
    fs_run *run = plant->run;
    for (int k = 0; k < run->states; k++) run->y[k] = plant->declared[k] ? 0 : run->y[k];
    for (int pass = 0, moved = 1; moved && pass < plant->start_passes; pass++) {
        fs_evaluate(run, plant->starts, run->t, run->y, run->point);
        moved = 0;
        for (int k = 0; k < run->states; k++) {
            if (!plant->declared[k]) continue;
            moved |= !(fs_abs(run->point[k] - run->y[k]) <= START_TOLERANCE * fs_abs(run->y[k]));
            run->y[k] = run->point[k];
        }
        if (plant->starts_read_algebraics) solve_algebraic(run, run->y);
    }
}

/* Go on to a day, piece by piece. What happens at that instant has happened when this returns. */
static int advance(fmu_instance *instance, double end) {
    fs_exported *plant = instance->plant;
    fs_run *run = plant->run;
    plant->stale_outputs = 1;
    update_constants(plant);
    for (int arrived = 0; !arrived;) {
        arrived = run->t >= end;
        if (fmu_open_piece(instance, end)) return FMU_ERROR;
        int status;
        do {
            status = fs_advance(run, ATTEMPTS);
            if (fmu_review(instance, status)) return FMU_ERROR;
        } while (status != FS_FINISHED);
    }
    return FMU_OK;
}

/* Put the run at its start under the values that are set now, and fire the events of that instant. */
static int start(fmu_instance *instance) {
    fs_exported *plant = instance->plant;
    fs_run *run = plant->run;
    if (!plant->stale_start) return FMU_OK;
    run->t = plant->jump_time = plant->headway_time = plant->start_time;
    fs_copy(run->y, plant->arguments + 1, run->states + run->algebraics);
    update_constants(plant);
    if (fmu_open_piece(instance, run->t)) return FMU_ERROR;
    if (plant->declared && plant->departs) declare_start(plant);
    for (int k = 0; k < run->size; k++) {
        if (!fs_is_finite(run->y[k])) return fmu_report(instance, FMU_ERROR, "A declared start value is not finite.");
    }
    if (run->events) {
        fs_copy(run->events->held, plant->held_at_start, run->events->count);
        memset(plant->paces, 0, run->events->count * sizeof *plant->paces);
    }
    run->unsettled = 1;
    if (advance(instance, run->t)) return FMU_ERROR;
    plant->stale_start = 0;
    return FMU_OK;
}

int fmu_begin(fmu_instance *instance) {
    fs_exported *plant = instance->plant;
    if (plant->phase != FMU_STARTING) return fmu_report(instance, FMU_ERROR, "The run has begun. Reset the FMU first.");
    const int status = start(instance);
    plant->phase = status ? FMU_ENDED : FMU_RUNNING;
    return status;
}

int fmu_step(fmu_instance *instance, double from, double length) {
    fs_exported *plant = instance->plant;
    const double now = plant->run->t * SECONDS_PER_DAY;
    if (plant->phase == FMU_STARTING) return fmu_report(instance, FMU_ERROR, "Initialise the FMU before its first step.");
    if (plant->phase == FMU_ENDED) return fmu_report(instance, FMU_ERROR, "The run has ended. Reset or restore the FMU.");
    if (!(length >= 0 && fs_is_finite(length))) {
        return fmu_report(instance, FMU_ERROR, "A step of %g s is not possible. It must go forward.", length);
    }
    if (!(fs_abs(from - now) <= CLOCK_SLACK + CLOCK_SHARE * fs_abs(now))) {
        return fmu_report(instance, FMU_ERROR, "The step begins at %.12g s, but the FMU is at %.12g s.", from, now);
    }
    const int status = advance(instance, fs_max((from + length) / SECONDS_PER_DAY, plant->run->t));
    if (status) plant->phase = FMU_ENDED;
    return status;
}

int fmu_end(fmu_instance *instance) {
    instance->plant->phase = FMU_ENDED;
    return FMU_OK;
}

/* Outputs follow new inputs at once. Events wait for the next step, so an importer may try several values. */
static int update_outputs(fmu_instance *instance) {
    fs_exported *plant = instance->plant;
    fs_run *run = plant->run;
    if (!plant->stale_outputs) return FMU_OK;
    if (plant->phase == FMU_STARTING && start(instance)) return FMU_ERROR;
    fs_copy(run->point, run->y, run->stride);
    if (plant->phase == FMU_RUNNING) {
        update_constants(plant);
        if (fmu_open_piece(instance, run->t)) return FMU_ERROR;
        if (run->unsettled && !solve_algebraic(run, run->point)) return fmu_review(instance, FS_UNSETTLED);
    }
    fs_evaluate(run, plant->outputs, run->t, run->point, plant->output_values);
    plant->stale_outputs = 0;
    return FMU_OK;
}

int fmu_get(fmu_instance *instance, const unsigned *references, size_t count, double *values) {
    const fs_exported *plant = instance->plant;
    const unsigned first_output = 1 + plant->parameter_count;
    for (size_t k = 0; k < count; k++) {
        const unsigned reference = references[k];
        if (reference == 0) {
            values[k] = SECONDS_PER_DAY * (plant->phase == FMU_STARTING ? plant->start_time : plant->run->t);
        } else if (reference < first_output) {
            values[k] = plant->arguments[fmu_first_parameter(plant) + reference - 1];
        } else if (reference - first_output < (unsigned)plant->outputs->result_count) {
            if (update_outputs(instance)) return FMU_ERROR;
            values[k] = plant->output_values[reference - first_output];
        } else {
            return fmu_report(instance, FMU_ERROR, "There is no variable with the value reference %u.", reference);
        }
    }
    return FMU_OK;
}

static int check_value(const fmu_instance *instance, unsigned reference, double value) {
    const fs_exported *plant = instance->plant;
    const unsigned slot = reference - 1;
    if (slot >= (unsigned)plant->parameter_count || plant->lower[slot] > plant->upper[slot]) {
        return fmu_report(instance, FMU_ERROR, "The value reference %u is neither an input nor a parameter.", reference);
    }
    if (fs_is_finite(value) && value >= plant->lower[slot] && value <= plant->upper[slot]) return FMU_OK;
    const char *name = fmu_parameter_name(plant, slot);
    return fmu_report(instance, FMU_ERROR, "%s is %g, but must be %s.", name, value, name + strlen(name) + 1);
}

int fmu_set(fmu_instance *instance, const unsigned *references, size_t count, const double *values) {
    fs_exported *plant = instance->plant;
    double *p = plant->arguments + fmu_first_parameter(plant);
    for (size_t k = 0; k < count; k++) {
        if (check_value(instance, references[k], values[k])) return FMU_ERROR;
    }
    for (size_t k = 0; k < count; k++) {
        const int slot = references[k] - 1;
        if (p[slot] == values[k]) continue;
        p[slot] = values[k];
        plant->stale_constants |= !plant->is_input[slot];
        plant->departs = plant->stale_start = plant->stale_outputs = 1;
    }
    return FMU_OK;
}

/* A saved state is the address of the block that it was copied from, and then that block. */
int fmu_save(fmu_instance *instance, void **state) {
    if (!*state) *state = malloc(sizeof instance->plant + fmu_block_bytes);
    if (!*state) return fmu_report(instance, FMU_ERROR, "There is not enough memory to save the state.");
    fs_exported **saved = *state;
    saved[0] = instance->plant;
    memcpy(saved + 1, instance->plant, fmu_block_bytes);
    return FMU_OK;
}

int fmu_restore(fmu_instance *instance, const void *state) {
    fs_exported *const *saved = state;
    if (!saved || saved[0] != instance->plant) {
        return fmu_report(instance, FMU_ERROR, "A state can only return to the instance that it was taken from.");
    }
    memcpy(instance->plant, saved + 1, fmu_block_bytes);
    return FMU_OK;
}

int fmu_discard(void **state) {
    if (!state) return FMU_OK;
    free(*state);
    *state = NULL;
    return FMU_OK;
}
