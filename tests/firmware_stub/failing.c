/* Linked with --wrap=ew_solve, it makes the second solve fail. */
#include "edgewatt_solver.h"

int32_t __real_ew_solve(void *, const double *, const double *, const ew_settings *, double *, ew_info *);

int32_t __wrap_ew_solve(void *workspace, const double *parameters, const double *start,
                        const ew_settings *settings, double *answer, ew_info *info) {
    static int calls;
    return ++calls == 2 ? EW_FAILED : __real_ew_solve(workspace, parameters, start, settings, answer, info);
}
