#include "stock.h"

int32_t ew_backend_solve(void *workspace, const double *parameters, const double *start, ew_settings settings,
                         double *answer, int32_t *iterations) {
    (void)workspace, (void)start;
    Workspace *solver = &qoco_custom_workspace;
    ew_set_parameters(parameters);
    solver->n = 0;                     /* cvxpygen loads the data anew, so no solve depends on the last */
    cpg_set_solver_default_settings(); /* without this QOCOGEN does nothing, and does not say so */
    /* Asked for 1e-9, it breaks down on one problem in seven and calls that solved. */
    solver->settings.abstol = solver->settings.reltol = settings.tolerance > 0 ? settings.tolerance : 1e-7;
    if (settings.max_iterations > 0) solver->settings.max_iters = settings.max_iterations;
    cpg_solve();
    ew_gather(answer, solver->sol.x, solver->sol.y, solver->sol.z);
    const int capped = solver->sol.status == QOCO_CUSTOM_MAX_ITER;
    *iterations = capped ? solver->settings.max_iters : solver->sol.iters;
    return capped ? EW_ITERATION_LIMIT : EW_FAILED;
}
