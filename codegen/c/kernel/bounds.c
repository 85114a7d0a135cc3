/* The bounds' part of an iteration. x stays strictly between its bounds, unless they meet. */
#include <math.h>

#include "kernel.h"

/* Bounds this close, relative to their size, fix their variable. */
#define MEETING 1e-11

/* Expects the bounds themselves in `inverse`. Moves x far enough from each for the product of slack and dual
 * to be `centre`, given the gradient's pull toward it, but by no more than `reach`. */
double ew_bounds_place(ew_kernel *k, double centre, double reach) {
    const double least_pull = centre / reach;
    for (int j = 0; j < EW_N; j++) {
        const double lower = k->lower.inverse[j], upper = k->upper.inverse[j], half = (upper - lower) / 2;
        const double down = ew_max(-k->residual[j], 0), up = ew_max(k->residual[j], 0);
        const double above = ew_min(centre / (down + least_pull), half);
        const double below = ew_min(centre / (up + least_pull), half);
        const double x = ew_min(ew_max(k->point[j], lower + above), upper - below);
        const int fixed = half <= MEETING * (1 + fabs(x));
        const double to_lower = fixed ? EW_FAR : ew_max(x - lower, above);
        const double to_upper = fixed ? EW_FAR : ew_max(upper - x, below);
        k->point[j] = x;
        k->stiffness[j] = fixed ? EW_RIGID : k->stiffness[j];
        k->lower.slack[j] = to_lower;
        k->upper.slack[j] = to_upper;
        k->lower.dual[j] = centre / to_lower;
        k->upper.dual[j] = centre / to_upper;
    }
    return 2 * EW_N * centre;
}

/* Also leaves the predictor's right-hand side in `step`. */
void ew_bounds_linearise(ew_kernel *k) {
    for (int j = 0; j < EW_N; j++) {
        const double lower = 1 / k->lower.slack[j], upper = 1 / k->upper.slack[j];
        k->lower.inverse[j] = lower;
        k->upper.inverse[j] = upper;
        k->hessian[j] = k->stiffness[j] + k->lower.dual[j] * lower + k->upper.dual[j] * upper;
        k->step[j] = k->residual[j];
    }
}

/* In the predictor a dual changes by -z (1 + ds / s). */
ew_prediction ew_bounds_predict(const ew_kernel *k) {
    double shrinking = 0, growing = 0, first = 0, second = 0;
    EW_REDUCE(reduction(max : shrinking, growing) reduction(+ : first, second))
    for (int j = 0; j < EW_N; j++) {
        const double dx = k->step[j], lower = dx * k->lower.inverse[j], upper = -dx * k->upper.inverse[j];
        shrinking = ew_max(shrinking, -ew_min(lower, upper));
        growing = ew_max(growing, ew_max(lower, upper));
        first += dx * (k->lower.dual[j] - k->upper.dual[j]);
        second -= dx * (k->lower.dual[j] * (1 + lower) - k->upper.dual[j] * (1 + upper));
    }
    return (ew_prediction){{shrinking, 1 + growing}, first, second};
}

/* Replaces the predictor in `step` by the corrector's right-hand side. */
void ew_bounds_aim(ew_kernel *k, double centre, double weight) {
    for (int j = 0; j < EW_N; j++) {
        const double dx = k->step[j], to_lower = k->lower.inverse[j], to_upper = k->upper.inverse[j];
        const double lower = (centre + weight * dx * k->lower.dual[j] * (1 + dx * to_lower)) * to_lower;
        const double upper = (centre - weight * dx * k->upper.dual[j] * (1 - dx * to_upper)) * to_upper;
        k->lower.step[j] = lower;
        k->upper.step[j] = upper;
        k->step[j] = k->residual[j] + lower - upper;
    }
}

/* Finds the duals' steps from that of x. */
ew_rates ew_bounds_complete(ew_kernel *k) {
    double primal = 0, dual = 0;
    EW_REDUCE(reduction(max : primal, dual))
    for (int j = 0; j < EW_N; j++) {
        const double lower = k->step[j] * k->lower.inverse[j], upper = -k->step[j] * k->upper.inverse[j];
        const double lower_step = k->lower.step[j] - k->lower.dual[j] * (1 + lower);
        const double upper_step = k->upper.step[j] - k->upper.dual[j] * (1 + upper);
        k->lower.step[j] = lower_step;
        k->upper.step[j] = upper_step;
        primal = ew_max(primal, -ew_min(lower, upper));
        dual = ew_max(dual, -ew_min(lower_step / k->lower.dual[j], upper_step / k->upper.dual[j]));
    }
    return (ew_rates){primal, dual};
}

double ew_bounds_move(ew_kernel *k, double primal, double dual) {
    double gap = 0;
    EW_REDUCE(reduction(+ : gap))
    for (int j = 0; j < EW_N; j++) {
        const double dx = primal * k->step[j];
        k->point[j] += dx;
        k->lower.slack[j] += dx;
        k->upper.slack[j] -= dx;
        k->lower.dual[j] += dual * k->lower.step[j];
        k->upper.dual[j] += dual * k->upper.step[j];
        gap += k->lower.slack[j] * k->lower.dual[j] + k->upper.slack[j] * k->upper.dual[j];
    }
    return gap;
}

/* Leaves the duals of the answer in each side's `step`, and the dual residual in `scratch`.
 * A fixed variable's duals are whatever balances its gradient. */
void ew_bounds_settle(ew_kernel *k) {
    for (int j = 0; j < EW_N; j++) {
        const int fixed = k->stiffness[j] >= EW_RIGID;
        const double residual = k->residual[j], lower_dual = k->lower.dual[j], upper_dual = k->upper.dual[j];
        const double lower = fixed ? ew_max(-residual, 0) : lower_dual;
        const double upper = fixed ? ew_max(residual, 0) : upper_dual;
        k->lower.step[j] = lower;
        k->upper.step[j] = upper;
        k->scratch[j] = residual + lower - upper;
    }
}
