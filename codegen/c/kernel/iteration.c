/* Mehrotra's predictor-corrector method: the starting point, the steps, and when to stop. */
#include <math.h>

#include "kernel.h"

#define PAIRS (2 * EW_N + EW_TRIPLES)
#define DEFAULT_TOLERANCE 1e-9
#define DEFAULT_ITERATIONS 200

/* One way to go about a problem. The next is tried if it stalls. */
typedef struct {
    double centre, reach; /* of the starting point, relative to the data */
    double regularisation;
    int refinements, iterations;
} attempt;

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
    const double size = ew_max(1, mean_size(k->side, EW_M)), price = ew_max(1, 0.1 * mean_size(k->cost, EW_N));
    if (start)
        ew_map(ew_start_map, start, k->point, EW_NODES);
    else
        ew_clear(k->point, EW_NODES);
    find_residual(k);
    ew_copy(k->point + EW_LEAVES - EW_SLACKS, k->residual + EW_N + EW_ZERO_ROWS - EW_SLACKS, EW_SLACKS);
    ew_map(ew_lower_map, parameters, k->lower.inverse, EW_N);
    ew_map(ew_upper_map, parameters, k->upper.inverse, EW_N);
    for (int j = 0; j < EW_N; j++) k->stiffness[j] = k->curvature[j] + how->regularisation;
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
    gap += fabs(ew_dot(k->scratch, k->point + EW_N, EW_M));
    return ew_max(gap / scale, ew_max(ew_relative(k->scratch, k->side, EW_M), ew_bounds_dual_error(k)));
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
    if (EW_QUADRATIC || (EW_TRIPLES && 1 > 0)) return (ew_rates){ew_min(primal, dual), ew_min(primal, dual)};
    return (ew_rates){primal, dual};
}

/* Returns the new gap. */
static double advance(ew_kernel *k, double gap, const attempt *how, int refinements) {
    ew_bounds_linearise(k);
    ew_newton_factor(k, 1 * how->regularisation);
    ew_copy(k->step + EW_N, k->residual + EW_N, EW_M);
    ew_newton_solve(k, how->refinements);

    const ew_prediction bounds = ew_bounds_predict(k), cones = ew_cones_predict(k);
    ew_rates length = lengths(bounds.rates, cones.rates, 1);
    const double left = 1 - length.dual + ((length.primal - length.dual) * (bounds.first_order + cones.first_order) +
                                           length.primal * length.dual * (bounds.second_order + cones.second_order)) / gap;
    const double kept = ew_min(ew_max(left, 0), 1), centre = ew_max(pow(kept, 3), 1e-6) * gap / PAIRS;
    const double weight = ew_min(1, 4 * ew_min(length.primal, length.dual));

    ew_bounds_aim(k, centre, weight);
    ew_copy(k->step + EW_N, k->residual + EW_N, EW_ZERO_ROWS);
    ew_cones_aim(k, centre, weight);
    ew_newton_solve(k, refinements);
    length = lengths(ew_bounds_complete(k), ew_cones_complete(k), 1 - ew_max(0.05 * kept, 1e-3));
    for (int i = EW_N; i < EW_NODES; i++) k->point[i] += length.dual * k->step[i];
    return ew_bounds_move(k, length.primal, length.dual) + ew_cones_move(k, length.primal);
}

/* Keeps the best answer so far, and returns whether the search is over. */
static int pursue(ew_kernel *k, search *s, const double *start, const attempt *how) {
    double gap = begin(k, s->parameters, start, how);
    int stalled = 0, refinements = how->refinements;
    for (int iteration = 0;; iteration++, s->iterations++) {
        find_residual(k);
        const double error = find_error(k, gap);
        if (!(error < INFINITY)) break;
        if (error <= EW_ACCEPTED && error < s->least_error) write_answer(k, s->answer);
        if (s->least_error <= EW_ACCEPTED) stalled = error < 0.9 * s->least_error ? 0 : stalled + 1;
        s->least_error = ew_min(s->least_error, error);
        if (error <= s->tolerance || s->iterations == s->max_iterations) return 1;
        if (stalled == 4 || iteration == how->iterations) break;
        gap = advance(k, gap, how, refinements);
    }
    return s->least_error <= EW_ACCEPTED / 10;
}

int32_t ew_backend_solve(void *workspace, const double *parameters, const double *start, ew_settings settings,
                         double *answer, int32_t *iterations) {
    const attempt warm = {1e-3, 0.03, 1e-10, (int)0, 30};
    const attempt cold[] = {{0.3, 1, 1e-10, (int)0, 50}, {1e3, 30, 1e-8, 3, 100}};
    search s = {parameters, answer, settings.tolerance > 0 ? settings.tolerance : DEFAULT_TOLERANCE, INFINITY,
                0, settings.max_iterations > 0 ? settings.max_iterations : DEFAULT_ITERATIONS};
    ew_kernel *k = workspace;
    load(k, parameters);
    int over = start && pursue(k, &s, start, &warm);
    for (size_t i = 0; !over && i < sizeof cold / sizeof *cold; i++) over = pursue(k, &s, NULL, &cold[i]);
    if (!(s.least_error <= EW_ACCEPTED)) {
        ew_bounds_dual_error(k);
        write_answer(k, answer);
    }
    *iterations = s.iterations;
    return s.iterations == s.max_iterations ? EW_ITERATION_LIMIT : EW_FAILED;
}
