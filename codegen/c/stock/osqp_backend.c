#include "stock.h"

int32_t ew_backend_solve(void *workspace, const double *parameters, const double *start, ew_settings settings,
                         double *answer, int32_t *iterations) {
    (void)workspace, (void)start;
    ew_set_parameters(parameters);
    /* Its default of 1e-3 gives answers that are tens of percent off. */
    solver.settings->eps_abs = solver.settings->eps_rel = settings.tolerance > 0 ? settings.tolerance : 1e-9;
    solver.settings->max_iter = settings.max_iterations > 0 ? settings.max_iterations : 100000;
    /* Neither the last solve's point nor its step size is carried over. */
    solver.settings->warm_starting = 0;
    osqp_update_rho(&solver, OSQP_RHO);
    cpg_solve();
    ew_gather(answer, sol_x, sol_y, sol_y + EW_EQUALITIES);
    *iterations = solver.info->iter;
    return *iterations >= solver.settings->max_iter ? EW_ITERATION_LIMIT : EW_FAILED;
}
