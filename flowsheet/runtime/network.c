/* The implicit method for networks: the L-stable method of order 2 with two stages from Alexander, "Diagonally implicit
Runge-Kutta methods for stiff O.D.E.'s", solved by a Newton iteration that is damped for each unknown by itself.

It is made for equations with many kinks, where a high order does not pay. The last correction of each stage is taken
whole, so every sum that the equations conserve is conserved to round-off, however loosely the iteration has converged. */
#define FS_LANES 4
#include "lanes.h"
#include "libm.h"
#include "run.h"

#define GAMMA 0.29289321881345248
/* The local error is about this times the step times the second difference of the slopes within it. */
#define ERROR_CONSTANT 0.08
/* The weight of an algebraic unknown in an error. The states that it follows from are counted already. */
#define ALGEBRAIC_WEIGHT 0.3
#define SAFETY 0.85
#define MOST_GROWTH 3.0
#define MOST_SHRINKING 0.2
/* What is left of a step in which the iteration has failed. */
#define RETREAT 0.33
/* The first guess follows the trend of the step before for at most this many of its lengths. */
#define TREND 1.5

#define MOST_ITERATIONS 12
/* The share of the tolerance below which a correction ends the iteration. */
#define CONVERGED 0.3
/* The Jacobian is renewed after a correction of FAR tolerances, or one that has kept the share SLOW of the last. */
#define FAR 10.0
#define SLOW 0.3
/* It is also renewed if a large residual has kept this share, since a Jacobian that is too stiff feigns convergence. */
#define STALE 0.3
/* No guess or correction moves an unknown by more than this many times its size. */
#define REACH 1.0
/* An unknown swings if its correction turns round and keeps the share SWING. Its corrections are then multiplied by
DAMPING, and recover by RECOVERY with each iteration. */
#define SWING 0.5
#define DAMPING 0.5
#define RECOVERY 1.5

/* But for `linearised` and `slopes`, each array is one vector like y. */
typedef struct fs_network {
    const fs_program *jacobian; /* It gives f, and then the entries of its Jacobian by y. */
    fs_lu *lu;
    const double *strictness;   /* The run's tolerance over the element's own. */
    const double *differential; /* 1 for each state and integral, and else 0. */
    double *linearised;         /* The last results of `jacobian`. */
    double *weights;
    double *base;               /* The part of a stage that is known beforehand. */
    double *residual;
    double *last_residual;
    double *correction;
    double *last_correction;
    double *damping;
    double *slopes;             /* Three vectors: at the start of the step, at its first stage, and at its end. */
    double *trend;              /* The change of y with time at the end of the step before, and of this one. */
    double *next_trend;
    double last_step;
    double factored_step;       /* The step for which `lu` holds, or zero. */
    int outdated;               /* Whether the next iteration is to take a new Jacobian. */
    long long started;          /* The count of steps at which `slopes` and `trend` were taken over. */
} fs_network;

/* A loop over the vector registers of y, and the present one of a vector. */
#define EACH for (int k = 0, count = run->stride / FS_LANES; k < count; k++)
#define AT(vector) ((real *)(vector))[k]

FS_INLINE real magnitude(real a) { return op_fabs(a, a); }
FS_INLINE double total(real a) { return a[0] + a[1] + a[2] + a[3]; }

/* Add a change to the iterate, as far as it is within reach. */
FS_INLINE void move(fs_run *run, int k, real change) {
    const real limit = REACH * (AT(run->nominal) + magnitude(AT(run->y_new)));
    AT(run->y_new) += op_at_least(op_at_most(change, limit), -limit);
}

/* Return the size of an error over the allowed one. It is the mean of fourth powers, since a mean square would let a
large network hide what happens at one node. */
static double norm(const fs_run *run, const double *error) {
    const fs_network *own = run->method;
    real sum = fs_all(0.0);
    EACH {
        const real share = fs_keep(AT(own->weights) != 0.0, AT(own->weights) * AT(error));
        sum += (share * share) * (share * share);
    }
    return __builtin_sqrt(__builtin_sqrt(total(sum) / (run->controlled ? run->controlled : 1)));
}

/* Work out the residual of the stage at the iterate, and Newton's correction. Return the norm of that. */
static double find_correction(fs_run *run, double t, double h) {
    fs_network *own = run->method;
    if (own->outdated) {
        fs_evaluate(run, own->jacobian, t, run->y_new, own->linearised);
        fs_copy(own->residual, own->linearised, run->size);
        run->jacobians++;
        own->factored_step = 0;
    } else {
        fs_evaluate(run, run->rates, t, run->y_new, own->residual);
        run->evaluations++;
    }
    EACH {
        AT(own->residual) -= AT(own->differential) * (AT(run->y_new) - AT(own->base)) * (1 / (GAMMA * h));
        AT(own->correction) = AT(own->residual);
    }
    if (fs_abs(own->factored_step - h) > 1e-9 * h) {
        fs_lu_load(own->lu, own->linearised + run->size, -1.0, 1 / (GAMMA * h), run->states + run->integrals);
        if (!fs_lu_factor(own->lu)) return FS_INFINITY;
        own->factored_step = h;
    }
    fs_lu_solve(own->lu, own->correction);
    return norm(run, own->correction);
}

/* Return whether some residual is larger than the tolerance, and has hardly fallen. */
static int is_stale(const fs_run *run, double h) {
    const fs_network *own = run->method;
    real found = fs_all(0.0);
    EACH {
        const real size = magnitude(AT(own->residual));
        const real share = size * AT(own->weights) * AT(own->differential) * (GAMMA * h);
        found += fs_truth((share > 1.0) & (size > STALE * magnitude(AT(own->last_residual))));
    }
    return total(found) > 0;
}

static void correct_with_damping(fs_run *run) {
    fs_network *own = run->method;
    EACH {
        const real wanted = AT(own->correction);
        const real last = AT(own->last_correction);
        const bits swings = (bits)(wanted * last < 0.0) & (bits)(magnitude(wanted) > SWING * magnitude(last));
        const real recovered = op_at_most(RECOVERY * AT(own->damping), fs_all(1.0));
        AT(own->damping) = fs_select(swings, DAMPING * AT(own->damping), recovered);
        AT(own->last_correction) = wanted;
        move(run, k, AT(own->damping) * wanted);
    }
}

/* Solve y_new = base + GAMMA h f(t, y_new), from the guess in `y_new`. Return whether that worked. */
static int solve_stage(fs_run *run, double t, double h) {
    fs_network *own = run->method;
    double last = FS_INFINITY;
    EACH {
        AT(own->last_residual) = fs_all(0.0);
        AT(own->last_correction) = fs_all(0.0);
        AT(own->damping) = fs_all(1.0);
    }
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        const int fresh = own->outdated;
        const double size = find_correction(run, t, h);
        if (!fs_is_finite(size)) return 0;
        const int stale = !fresh && size < CONVERGED && is_stale(run, h);
        if (size < CONVERGED && !stale) {
            EACH AT(run->y_new) += AT(own->correction);
            own->outdated = 0;
            return 1;
        }
        own->outdated = size > FAR || size > SLOW * last || (stale && iteration);
        /* A correction that has grown on an old Jacobian is not worth taking. */
        if (!fresh && size > last) continue;
        fs_copy(own->last_residual, own->residual, run->stride);
        correct_with_damping(run);
        last = size;
    }
    return 0;
}

/* Replace a change of the states by what an implicit step leaves of it, and by the change of z that goes with that.
The stiff parts die away, and conserved sums keep their values. */
static void filter(fs_run *run, double *change, double h) {
    const fs_network *own = run->method;
    EACH AT(change) *= AT(own->differential) * (1 / (GAMMA * h));
    fs_lu_solve(own->lu, change);
}

/* Take over the slopes and the trend of the step before, or begin afresh after a jump. */
static void begin_step(fs_run *run) {
    fs_network *own = run->method;
    if (run->change == FS_JUMP) {
        fs_evaluate(run, run->rates, run->t, run->y, own->slopes);
        run->evaluations++;
        fs_clear(own->trend, run->stride);
        own->outdated = 1;
    } else if (own->started != run->steps) {
        fs_copy(own->slopes, own->slopes + 2 * run->stride, run->stride);
        fs_copy(own->trend, own->next_trend, run->stride);
    }
    own->started = run->steps;
    EACH {
        const real weight = AT(run->weights) * AT(own->strictness);
        AT(own->weights) = fs_select(AT(own->differential) != 0.0, weight, ALGEBRAIC_WEIGHT * weight);
    }
}

/* Solve both stages, and return the norm of the error. It is infinite if an iteration has failed. */
static double solve_stages(fs_run *run, double h) {
    fs_network *own = run->method;
    const double *at_start = own->slopes;
    double *at_stage = own->slopes + run->stride;
    double *at_end = at_stage + run->stride;
    const double ahead = fs_min(GAMMA * h, TREND * own->last_step);
    EACH {
        AT(own->base) = AT(run->y_new) = AT(run->y);
        move(run, k, ahead * AT(own->trend));
    }
    if (!solve_stage(run, run->t + GAMMA * h, h)) return FS_INFINITY;
    EACH {
        AT(at_stage) = (AT(run->y_new) - AT(run->y)) * (1 / (GAMMA * h));
        AT(own->base) += (1 - GAMMA) * h * AT(at_stage);
        move(run, k, (1 - GAMMA) * h * AT(at_stage));
    }
    if (!solve_stage(run, run->t + h, h)) return FS_INFINITY;
    double *error = own->correction;
    EACH {
        AT(at_end) = (AT(run->y_new) - AT(own->base)) * (1 / (GAMMA * h));
        const real early = (AT(at_stage) - AT(at_start)) * (1 / GAMMA);
        const real late = (AT(at_end) - AT(at_stage)) * (1 / (1 - GAMMA));
        AT(own->next_trend) = AT(at_stage) + GAMMA * late;
        AT(error) = ERROR_CONSTANT * h * (late - early);
    }
    filter(run, error, h);
    const double size = norm(run, error);
    if (size <= 1) return size;
    /* One pass leaves a constant share of a transient, however long the step that has damped it. */
    filter(run, error, h);
    return norm(run, error);
}

FS_EXPORT int fs_network_step(fs_run *run, double h) {
    fs_network *own = run->method;
    begin_step(run);
    const double error = solve_stages(run, h);
    const int accepted = error <= 1;
    if (fs_is_finite(error)) {
        /* What causes a rejection is mostly a kink, across which the order is lower. */
        const double factor = SAFETY * pow(error + 1e-30, accepted ? -1.0 / 3 : -1.0 / 2);
        run->h = h * fs_max(fs_min(factor, run->last_rejected ? 1.0 : MOST_GROWTH), MOST_SHRINKING);
    } else {
        run->h = RETREAT * h;
        own->outdated = 1;
    }
    run->last_rejected = !accepted;
    if (accepted) own->last_step = h;
    return accepted;
}

FS_EXPORT void fs_network_interpolate(fs_run *run) {
    const fs_network *own = run->method;
    const double h = run->t_new - run->t;
    const double *at_stage = own->slopes + run->stride;
    const double *at_end = at_stage + run->stride;
    double *square = run->dense + run->stride;
    EACH AT(square) = (AT(at_end) - AT(at_stage)) * (h / (2 * (1 - GAMMA)));
    filter(run, square, h);
    EACH AT(run->dense) = AT(run->y_new) - AT(run->y) - AT(square);
    run->dense_terms = 2;
}
