/* The Newton system [H, A'; A, -W^2], factored as L D L' in the order that was fixed at generation.
 * The leaves go first, in vector loops. The core that remains is eliminated node by node. */
#include <math.h>

#include "kernel.h"

/* What rounding may have taken from a pivot, relative to the terms that made it. */
#define ROUNDING 1e-15

void ew_subtract_product(const ew_kernel *k, const double *in, double *out) {
    ew_multiply(ew_cross_runs, k->cross, -1, in, out);
    ew_multiply(ew_leaf_runs, k->leaf, -1, in, out + EW_N);
    ew_multiply(ew_core_runs, k->core, -1, in, out + EW_N);
    ew_multiply_transposed(ew_leaf_runs, k->leaf, -1, in + EW_N, out);
    ew_multiply_transposed(ew_core_runs, k->core, -1, in + EW_N, out);
}

static inline void subtract_triples(double *restrict out, const double *restrict a, const double *restrict b,
                                    const double *restrict c, int length) {
    for (int i = 0; i < length; i++) out[i] -= a[i] * b[i] * c[i];
}

static void eliminate_leaves(ew_kernel *k) {
    for (int j = 0; j < EW_LEAVES; j++) k->inverse[j] = 1 / k->hessian[j];
    for (const ew_run *run = ew_leaf_runs; run->length; run++)
        subtract_triples(k->pivot + EW_N + run->row, k->leaf + run->entry, k->leaf + run->entry,
                         k->inverse + run->column, run->length);
    for (const ew_pair_run *run = ew_pair_runs; run->length; run++)
        subtract_triples(k->couplings + run->to, k->leaf + run->one, k->leaf + run->other,
                         k->inverse + run->leaf, run->length);
}

static void eliminate_core(ew_kernel *k, double regularisation) {
    double *column = k->scratch;
    int first = 0, update = 0;
    for (const ew_pivot *step = ew_pivots; step < ew_pivots + (EW_NODES - EW_LEAVES); step++) {
        const int node = step->node, end = step->entries_end;
        double pivot = k->pivot[node], size = fabs(pivot);
        for (int e = first; e < end; e++) column[ew_entries[e].row] = k->couplings[ew_entry_couplings[e]];
        for (; update < step->updates_end; update++) {
            const int entry = ew_updates[update].entry;
            const double scaled = k->factor[entry] * k->pivot[ew_entries[entry].column];
            pivot -= scaled * k->factor[entry];
            size += fabs(scaled * k->factor[entry]);
            for (int e = entry + 1; e < ew_updates[update].end; e++)
                column[ew_entries[e].row] -= scaled * k->factor[e];
        }
        /* A variable's pivot is positive and a row's negative, whatever rounding made of it. */
        pivot = fabs(pivot) + (ROUNDING * size + regularisation);
        if (node >= EW_N) pivot = -pivot;
        const double inverse = 1 / pivot;
        k->pivot[node] = pivot;
        k->inverse[node] = inverse;
        for (; first < end; first++) k->factor[first] = column[ew_entries[first].row] * inverse;
    }
}

void ew_newton_factor(ew_kernel *k, double regularisation) {
    ew_copy(k->pivot + EW_LEAVES, k->hessian + EW_LEAVES, EW_N - EW_LEAVES);
    ew_clear(k->pivot + EW_N, EW_M);
    ew_copy(k->couplings, k->given_couplings, EW_COUPLINGS + 1); /* fill starts from the last, a zero */
    ew_cones_linearise(k);
    eliminate_leaves(k);
    eliminate_core(k, regularisation);
}

static void substitute(ew_kernel *k, double *restrict v) {
    for (int j = 0; j < EW_LEAVES; j++) k->scratch[j] = v[j] * k->inverse[j];
    ew_multiply(ew_leaf_runs, k->leaf, -1, k->scratch, v + EW_N);
    for (int e = 0; e < EW_FACTOR_ENTRIES; e++)
        v[ew_entries[e].row] -= k->factor[e] * v[ew_entries[e].column];
    for (int j = EW_LEAVES; j < EW_NODES; j++) v[j] *= k->inverse[j];
    for (int e = EW_FACTOR_ENTRIES; e-- > 0;) v[ew_entries[e].column] -= k->factor[e] * v[ew_entries[e].row];
    ew_multiply_transposed(ew_leaf_runs, k->leaf, -1, v + EW_N, v);
    for (int j = 0; j < EW_LEAVES; j++) v[j] *= k->inverse[j];
}

void ew_newton_solve(ew_kernel *k, int refinements) {
    if (refinements) ew_copy(k->wanted, k->step, EW_NODES);
    substitute(k, k->step);
    while (refinements--) {
        ew_copy(k->correction, k->wanted, EW_NODES);
        for (int j = 0; j < EW_N; j++) k->correction[j] -= k->hessian[j] * k->step[j];
        ew_subtract_product(k, k->step, k->correction);
        ew_cones_add_scaled(k, 1, k->step + EW_N + EW_ZERO_ROWS, k->correction + EW_N + EW_ZERO_ROWS);
        substitute(k, k->correction);
        for (int j = 0; j < EW_NODES; j++) k->step[j] += k->correction[j];
    }
}
