/* Refuses bad parameters, calls the back end, and judges its answer on the canonical problem. */
#include <math.h>

#include "problem.h"

typedef struct {
    double p[EW_PAD(EW_P_ENTRIES)], a[EW_PAD(EW_A_ENTRIES)];
    double c[EW_PAD(EW_VARIABLES)], gradient[EW_PAD(EW_VARIABLES)];
    double b[EW_PAD(EW_ROWS)], slack[EW_PAD(EW_ROWS)];
} check_space;

int32_t ew_abi(void) { return EW_ABI; }
size_t ew_parameter_count(void) { return EW_PARAMETERS; }
size_t ew_answer_count(void) { return EW_VARIABLES + EW_ROWS; }

size_t ew_workspace_bytes(void) {
    return ew_backend_bytes() > sizeof(check_space) ? ew_backend_bytes() : sizeof(check_space);
}

static int32_t bad_parameter(const double *parameters) {
    if (!ew_all_finite(parameters, EW_PARAMETERS))
        for (int32_t k = 0; k < EW_PARAMETERS; k++)
            if (!isfinite(parameters[k])) return k;
    for (const ew_sign *signs = ew_signs; signs->length; signs++)
        for (int32_t k = signs->first; k < signs->first + signs->length; k++)
            if (parameters[k] * signs->sign < 0) return k;
    return -1;
}

/* How far the rows after the equalities lie outside their cones, relative to `scale`. */
static double outside_cones(const double *values, const double *scale) {
    double worst = 0;
    int row = EW_EQUALITIES + EW_INEQUALITIES;
    EW_REDUCE(reduction(max : worst))
    for (int k = EW_EQUALITIES; k < row; k++) worst = ew_max(worst, -values[k] / (1 + fabs(scale[k])));
    for (const int32_t *size = ew_cone_sizes; *size; row += *size++) {
        double squares = 0;
        for (int k = row + 1; k < row + *size; k++) squares += values[k] * values[k];
        worst = ew_max(worst, (sqrt(squares) - values[row]) / (1 + fabs(scale[row])));
    }
    return worst;
}

static void check(check_space *w, const double *parameters, const double *answer, ew_info *info) {
    const double *x = answer, *y = answer + EW_VARIABLES;
    double constant;
    ew_map(ew_p_map, parameters, w->p, EW_P_ENTRIES);
    ew_map(ew_a_map, parameters, w->a, EW_A_ENTRIES);
    ew_map(ew_c_map, parameters, w->c, EW_VARIABLES);
    ew_map(ew_b_map, parameters, w->b, EW_ROWS);
    ew_map(ew_d_map, parameters, &constant, 1);

    ew_copy(w->slack, w->b, EW_ROWS);
    ew_multiply(ew_a_runs, w->a, -1, x, w->slack);
    ew_copy(w->gradient, w->c, EW_VARIABLES);
    ew_multiply(ew_p_runs, w->p, 1, x, w->gradient);
    const double slope = ew_dot(w->gradient, x, EW_VARIABLES);
    const double objective = (slope + ew_dot(w->c, x, EW_VARIABLES)) / 2 + constant;
    ew_multiply_transposed(ew_a_runs, w->a, 1, y, w->gradient);

    /* The first is the duality gap. The second keeps small residuals from cancelling a gap that is real. */
    const double gap = ew_max(fabs(slope + ew_dot(w->b, y, EW_ROWS)), fabs(ew_dot(w->slack, y, EW_ROWS)));
    info->objective = EW_MAXIMISE ? -objective : objective;
    info->primal_residual = ew_max(ew_relative(w->slack, w->b, EW_EQUALITIES), outside_cones(w->slack, w->b));
    info->dual_residual = ew_max(ew_relative(w->gradient, w->c, EW_VARIABLES), outside_cones(y, y));
    info->gap = gap / ew_max(1, fabs(objective));

    /* A maximum can drop a NaN. */
    if (!(isfinite(objective) && ew_all_finite(answer, EW_VARIABLES + EW_ROWS) &&
          ew_all_finite(w->slack, EW_ROWS) && ew_all_finite(w->gradient, EW_VARIABLES)))
        info->primal_residual = info->dual_residual = info->gap = INFINITY;
}

int32_t ew_solve(void *workspace, const double *parameters, const double *start, const ew_settings *settings,
                 double *answer, ew_info *info) {
    const ew_settings defaults = {0, 0};
    *info = (ew_info){NAN, INFINITY, INFINITY, INFINITY, 0, bad_parameter(parameters)};
    if (info->bad_parameter >= 0) return EW_BAD_PARAMETER;
    if (start && !ew_all_finite(start, EW_VARIABLES + EW_ROWS)) start = NULL;

    if (!settings) settings = &defaults;
    const int32_t failure =
        ew_backend_solve(workspace, parameters, start, *settings, answer, &info->iterations);
    check(workspace, parameters, answer, info);
    const int feasible = info->primal_residual <= EW_ACCEPTED && info->dual_residual <= EW_ACCEPTED;
    return feasible && info->gap <= EW_ACCEPTED ? EW_SOLVED : failure;
}
