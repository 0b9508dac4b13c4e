/* Explicit Runge-Kutta pairs whose last stage is the next step's first. */
#define FS_LANES 4
#include "lanes.h"
#include "run.h"

#define MOST_STAGES 7

typedef struct fs_explicit {
    int stages;
    int order;             /* That of the error estimate, in the step. */
    int terms;
    const double *nodes;
    const double *weights; /* Rows of `stages`: one for each stage, one for the error, and `terms` for dense output. */
    double *slopes;        /* A vector for each stage. */
    long long started;     /* The count of steps at which the first of them was set. */
} fs_explicit;

FS_INLINE void combine_fixed(const fs_run *run, const double *base, const double *weights, const int count, double h,
                             double *result) {
    const real *slopes = (const real *)((const fs_explicit *)run->method)->slopes;
    const int length = run->stride / FS_LANES;
    double scaled[MOST_STAGES];
    for (int j = 0; j < count; j++) scaled[j] = h * weights[j];
    for (int k = 0; k < length; k++) {
        real sum = scaled[0] * slopes[k];
        for (int j = 1; j < count; j++) sum += scaled[j] * slopes[j * length + k];
        if (base) sum += ((const real *)base)[k];
        ((real *)result)[k] = sum;
    }
}

/* Set `result` to `base`, if there is one, plus h times a row's combination of the first `count` slopes. */
static void combine(const fs_run *run, const double *base, int row, int count, double h, double *result) {
    const fs_explicit *own = run->method;
    const double *weights = own->weights + row * own->stages;
#define CASE(n) case n: combine_fixed(run, base, weights, n, h, result); break;
    switch (count) { CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) CASE(7) }
}

FS_EXPORT int fs_explicit_step(fs_run *run, double h) {
    fs_explicit *own = run->method;
    if (run->change == FS_JUMP) {
        fs_evaluate(run, run->rates, run->t, run->y, own->slopes);
        run->evaluations++;
    } else if (own->started != run->steps) {
        fs_copy(own->slopes, own->slopes + (own->stages - 1) * run->stride, run->stride);
    }
    own->started = run->steps;
    for (int stage = 1; stage < own->stages; stage++) {
        combine(run, run->y, stage, stage, h, run->y_new);
        fs_evaluate(run, run->rates, run->t + own->nodes[stage] * h, run->y_new, own->slopes + stage * run->stride);
    }
    run->evaluations += own->stages - 1;
    combine(run, 0, own->stages, own->stages, h, run->point);
    return fs_control_step(run, h, fs_error_norm(run, run->point), own->order);
}

FS_EXPORT void fs_explicit_interpolate(fs_run *run) {
    const fs_explicit *own = run->method;
    for (int term = 0; term < own->terms; term++) {
        combine(run, 0, own->stages + 1 + term, own->stages, run->t_new - run->t, run->dense + term * run->stride);
    }
    run->dense_terms = own->terms;
}
