/* Mehrotra's predictor-corrector method: the starting point, the steps, and when to stop. */
#include <math.h>

#include "kernel.h"

#define PAIRS (2 * EW_N + EW_TRIPLES)
#define DEFAULT_TOLERANCE 1e-9
#define DEFAULT_ITERATIONS 300

/* One way to go about a problem. The next is tried if it stalls. */
typedef struct {
    double centre, reach; /* of the starting point, relative to the data */
    double primal_regularisation, dual_regularisation;
    int refinements, iterations;
} attempt;

/* The dual regularisation is so small because a problem with no interior, such as a full battery that may not
 * move, has very large duals, and each step moves them by no more than the residual over it. */
static const attempt warm = {3e-3, 0.15, 1e-11, 1e-15, 0, 30};
static const attempt cold[] = {{1, 5, 1e-11, 1e-15, 0, 150}, {100, 30, 1e-9, 1e-13, 2, 150}};

typedef struct {
    const double *parameters;
    double *answer;
    double tolerance, least_error;
    int32_t iterations, max_iterations;
} search;

size_t ew_backend_bytes(void) { return sizeof(ew_kernel); }

static void load(ew_kernel *k, const double *parameters) {
    ew_map(ew_leaf_map, parameters, k->leaf, EW_LEAF_ENTRIES);
    ew_map(ew_core_map, parameters, k->core, EW_CORE_ENTRIES);
    ew_map(ew_cross_map, parameters, k->cross, EW_CROSS_ENTRIES);
    ew_map(ew_coupling_map, parameters, k->given_couplings, EW_COUPLINGS + 1);
    ew_map(ew_curvature_map, parameters, k->curvature, EW_N);
    ew_map(ew_cost_map, parameters, k->cost, EW_N);
    ew_map(ew_side_map, parameters, k->side, EW_M);
    ew_map(ew_d_map, parameters, &k->constant, 1);
}

static void find_residual(ew_kernel *k) {
    for (int j = 0; j < EW_N; j++)
        k->residual[j] = EW_QUADRATIC ? -k->cost[j] - k->curvature[j] * k->point[j] : -k->cost[j];
    ew_copy(k->residual + EW_N, k->side, EW_M);
    ew_subtract_product(k, k->point, k->residual);
}

static double mean_size(const double *values, int count) {
    double sum = 0;
    EW_REDUCE(reduction(+ : sum))
    for (int i = 0; i < count; i++) sum += fabs(values[i]);
    return sum / (count ? count : 1);
}

/* Returns the gap. */
static double begin(ew_kernel *k, const double *parameters, const double *start, const attempt *how) {
    const double size = ew_max(1, mean_size(k->side, EW_M));
    const double price = ew_max(1, 0.1 * mean_size(k->cost, EW_N));
    if (start)
        ew_map(ew_start_map, start, k->point, EW_NODES);
    else
        ew_clear(k->point, EW_NODES);
    find_residual(k);
    /* Each slack variable takes up its row's residual, and the bounds wait where their inverses will be. */
    ew_copy(k->point + EW_LEAVES - EW_SLACKS, k->residual + EW_N + EW_ZERO_ROWS - EW_SLACKS, EW_SLACKS);
    ew_map(ew_lower_map, parameters, k->lower.inverse, EW_N);
    ew_map(ew_upper_map, parameters, k->upper.inverse, EW_N);
    for (int j = 0; j < EW_N; j++) k->stiffness[j] = k->curvature[j] + how->primal_regularisation;
    const double centre = how->centre * size * price, reach = how->reach * size;
    return ew_bounds_place(k, centre, reach) + ew_cones_place(k, centre, reach);
}

/* The worst of the relative residuals and gap. While the gap is large, the others are not worth finding. */
static double find_error(ew_kernel *k, double gap) {
    double objective = k->constant + ew_dot(k->cost, k->point, EW_N);
    if (EW_QUADRATIC) {
        for (int j = 0; j < EW_N; j++) k->scratch[j] = k->curvature[j] * k->point[j];
        ew_multiply(ew_cross_runs, k->cross, 1, k->point, k->scratch);
        objective += ew_dot(k->scratch, k->point, EW_N) / 2;
    }
    const double scale = ew_max(1, fabs(objective));
    if (!(gap <= EW_ACCEPTED * scale)) return gap / scale;
    ew_copy(k->scratch, k->residual + EW_N, EW_M);
    for (int i = 0; i < 3 * EW_TRIPLES; i++) k->scratch[EW_ZERO_ROWS + i] -= k->cones.slack[i];
    const double primal = ew_relative(k->scratch, k->side, EW_M);
    gap += fabs(ew_dot(k->scratch, k->point + EW_N, EW_M));
    ew_bounds_settle(k);
    const double dual = ew_relative(k->scratch, k->cost, EW_N);
    gap += fabs(ew_dot(k->scratch, k->point, EW_N));
    return ew_max(gap / scale, ew_max(primal, dual));
}

/* Follows `find_error`, which left the bounds' duals in their steps. */
static void write_answer(const ew_kernel *k, double *answer) {
    ew_clear(answer, EW_VARIABLES + EW_ROWS);
    ew_add_map(ew_answer_map, k->point, answer);
    ew_add_map(ew_lower_dual_map, k->lower.step, answer);
    ew_add_map(ew_upper_dual_map, k->upper.step, answer);
}

/* The step lengths that go `share` of the way to the boundary. A quadratic cost ties the two together. */
static ew_rates lengths(ew_rates bounds, ew_rates cones, double share) {
    const double primal = share / ew_max(share, ew_max(bounds.primal, cones.primal));
    const double dual = share / ew_max(share, ew_max(bounds.dual, cones.dual));
    if (EW_QUADRATIC) return (ew_rates){ew_min(primal, dual), ew_min(primal, dual)};
    return (ew_rates){primal, dual};
}

/* Returns the new gap. */
static double advance(ew_kernel *k, double gap, double least_gap, double regularisation, int refinements) {
    ew_bounds_linearise(k);
    ew_newton_factor(k, regularisation);
    ew_copy(k->step + EW_N, k->residual + EW_N, EW_M);
    ew_newton_solve(k, refinements);

    const ew_prediction bounds = ew_bounds_predict(k), cones = ew_cones_predict(k);
    ew_rates length = lengths(bounds.rates, cones.rates, 1);
    /* The part of the gap that the predictor would keep, using s dz + z ds = -s z. */
    const double change = (length.primal - length.dual) * (bounds.first_order + cones.first_order) +
                          length.primal * length.dual * (bounds.second_order + cones.second_order);
    const double kept = ew_min(ew_max(1 - length.dual + change / gap, 0), 1);
    const double centre = ew_max(kept * kept * kept * gap, least_gap) / PAIRS;
    /* A predictor that gets nowhere says little about the second order. */
    const double weight = ew_min(1, 3 * ew_min(length.primal, length.dual));

    ew_bounds_aim(k, centre, weight);
    ew_cones_aim(k, centre, weight);
    ew_copy(k->step + EW_N, k->residual + EW_N, EW_M);
    for (int i = 0; i < 3 * EW_TRIPLES; i++) k->step[EW_N + EW_ZERO_ROWS + i] -= k->cones.aim[i];
    ew_newton_solve(k, refinements);
    length = lengths(ew_bounds_complete(k), ew_cones_complete(k), 1 - ew_max(0.02 * kept, 1e-4));
    for (int i = EW_N; i < EW_NODES; i++) k->point[i] += length.dual * k->step[i];
    return ew_bounds_move(k, length.primal, length.dual) + ew_cones_move(k, length.primal);
}

/* Keeps the best answer so far, and returns whether the search is over. */
static int pursue(ew_kernel *k, search *s, const double *start, const attempt *how) {
    double gap = begin(k, s->parameters, start, how);
    double least = INFINITY;
    int stalled = 0;
    for (int iteration = 0;; iteration++, s->iterations++) {
        find_residual(k);
        const double error = find_error(k, gap);
        if (!(error < INFINITY)) break;
        if (error <= EW_ACCEPTED && error < s->least_error) write_answer(k, s->answer);
        if (least <= EW_ACCEPTED) stalled = error < 0.9 * least ? 0 : stalled + 1;
        least = ew_min(least, error);
        s->least_error = ew_min(s->least_error, error);
        if (error <= s->tolerance || s->iterations == s->max_iterations) return 1;
        if (stalled == 4 || iteration == how->iterations) break;
        /* Near the end, a cone's block of the Newton system has lost its smallest eigenvalue to rounding. */
        const int refinements = how->refinements + (stalled || (EW_TRIPLES && error < 1e-5));
        gap = advance(k, gap, 1e-2 * s->tolerance, how->dual_regularisation, refinements);
    }
    return s->least_error <= EW_ACCEPTED / 10;
}

int32_t ew_backend_solve(void *workspace, const double *parameters, const double *start, ew_settings settings,
                         double *answer, int32_t *iterations) {
    search s = {parameters, answer, settings.tolerance > 0 ? settings.tolerance : DEFAULT_TOLERANCE, INFINITY,
                0, settings.max_iterations > 0 ? settings.max_iterations : DEFAULT_ITERATIONS};
    ew_kernel *k = workspace;
    load(k, parameters);
    int over = start && pursue(k, &s, start, &warm);
    for (size_t i = 0; !over && i < sizeof cold / sizeof *cold; i++) over = pursue(k, &s, NULL, &cold[i]);
    if (!(s.least_error <= EW_ACCEPTED)) {
        ew_bounds_settle(k);
        write_answer(k, answer);
    }
    *iterations = s.iterations;
    return s.iterations == s.max_iterations ? EW_ITERATION_LIMIT : EW_FAILED;
}
