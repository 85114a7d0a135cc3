/* A primal-dual interior-point method, with no heap and no state of its own, for
 *
 *     minimise x'Px/2 + c'x   such that   lower <= x <= upper,  Ax + s = b,  s in {0} x cones of size 3 */
#ifndef EW_KERNEL_H
#define EW_KERNEL_H

#include "problem.h"

#define EW_NODES (EW_N + EW_M)

/* A bound that is absent is this far away. It then costs no branch, and has no effect. */
#define EW_FAR 1e30

/* The Hessian of a variable that its bounds fix. */
#define EW_RIGID 1e100

/* couplings[to + k] -= entries[one + k] * entries[other + k] / pivot[leaf + k] */
typedef struct {
    int32_t length, to, one, other, leaf;
} ew_pair_run;

/* One step of the core's elimination, and where its column of `ew_entries` and its `ew_updates` end. */
typedef struct {
    int32_t node, entries_end, updates_end;
} ew_pivot;

typedef struct {
    int32_t row, column;
} ew_entry;

/* The entries of an earlier column that change a pivot's column: `entry` is in the pivot's row. */
typedef struct {
    int32_t entry, end;
} ew_update;

extern const ew_term ew_leaf_map[], ew_core_map[], ew_cross_map[], ew_curvature_map[], ew_coupling_map[];
extern const ew_term ew_cost_map[], ew_side_map[], ew_lower_map[], ew_upper_map[];
extern const ew_term ew_start_map[], ew_answer_map[], ew_lower_dual_map[], ew_upper_dual_map[];
extern const ew_run ew_leaf_runs[], ew_core_runs[], ew_cross_runs[];
extern const ew_pair_run ew_pair_runs[];
extern const ew_pivot ew_pivots[];
extern const ew_entry ew_entries[];
extern const int32_t ew_entry_couplings[];
extern const ew_update ew_updates[];

typedef double ew_per_variable[EW_PAD(EW_N)];
typedef double ew_per_node[EW_PAD(EW_NODES)];
typedef double ew_per_row[EW_PAD(EW_M)];
typedef double ew_per_cone[EW_PAD(EW_TRIPLES)];
typedef double ew_per_cone_row[EW_PAD(3 * EW_TRIPLES)];

/* One side's bounds: the distance to each, its dual, and that dual's step. */
typedef struct {
    ew_per_variable slack, inverse, dual, step;
} ew_bounds;

/* A cone's duals are its rows of y. `eta` and `w` are its Nesterov-Todd scaling. */
typedef struct {
    ew_per_cone_row slack, step, w, aim;
    ew_per_cone eta, rates;
} ew_cones;

typedef struct {
    /* A is split by the kind of its columns, and P into its diagonal and the rest. */
    double leaf[EW_PAD(EW_LEAF_ENTRIES)], core[EW_PAD(EW_CORE_ENTRIES)], cross[EW_PAD(EW_CROSS_ENTRIES)];
    ew_per_variable curvature, cost;
    ew_per_row side;

    ew_per_node point;    /* x, then y */
    ew_per_node residual; /* -(Px + c + A'y), then b - Ax */
    ew_per_node step;
    ew_per_variable stiffness; /* P's diagonal, regularised, or EW_RIGID */
    ew_per_variable hessian;   /* that, and the bounds' barrier */
    ew_bounds lower, upper;
    ew_cones cones;

    ew_per_node pivot, inverse, scratch, wanted, correction;
    double given_couplings[EW_PAD(EW_COUPLINGS)], couplings[EW_PAD(EW_COUPLINGS)];
    double factor[EW_PAD(EW_FACTOR_ENTRIES)];
    double constant;
} ew_kernel;

/* How fast a step nears the boundary: it gets there at the length 1 / rate. */
typedef struct {
    double primal, dual;
} ew_rates;

/* What the predictor would do: its rates, and the sums of z ds and of ds dz. */
typedef struct {
    ew_rates rates;
    double first_order, second_order;
} ew_prediction;

/* Each part of an iteration, for the bounds and for the cones. `centre` is the aim for each product of a
 * slack and its dual. `weight` scales the second-order term. `place` and `move` return the gap. */
double ew_bounds_place(ew_kernel *k, double centre, double reach);
void ew_bounds_linearise(ew_kernel *k);
ew_prediction ew_bounds_predict(const ew_kernel *k);
void ew_bounds_aim(ew_kernel *k, double centre, double weight);
ew_rates ew_bounds_complete(ew_kernel *k);
double ew_bounds_move(ew_kernel *k, double primal, double dual);
void ew_bounds_settle(ew_kernel *k);

double ew_cones_place(ew_kernel *k, double centre, double reach);
void ew_cones_linearise(ew_kernel *k);
ew_prediction ew_cones_predict(ew_kernel *k);
void ew_cones_aim(ew_kernel *k, double centre, double weight);
ew_rates ew_cones_complete(ew_kernel *k);
double ew_cones_move(ew_kernel *k, double primal);

/* out += sign * W^2 in, over the cones' rows. */
void ew_cones_add_scaled(const ew_kernel *k, double sign, const double *in, double *out);

/* out -= [P less its diagonal, A'; A, 0] in */
void ew_subtract_product(const ew_kernel *k, const double *in, double *out);

void ew_newton_factor(ew_kernel *k, double regularisation);

/* Turns the right-hand side in `step` into the step. */
void ew_newton_solve(ew_kernel *k, int refinements);

#endif
