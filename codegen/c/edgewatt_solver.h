/* The interface of every generated solver. The manifest says where each named value sits. */
#ifndef EDGEWATT_SOLVER_H
#define EDGEWATT_SOLVER_H

#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__)
#define EW_API __attribute__((visibility("default")))
#else
#define EW_API
#endif

#define EW_ABI 2

/* An answer is solved only if each residual of `ew_info` is at most this. */
#define EW_ACCEPTED 1e-6

enum ew_status {
    EW_SOLVED = 0,
    EW_ITERATION_LIMIT = 1,
    EW_FAILED = 2, /* no progress: the problem may be infeasible, unbounded or badly scaled */
    EW_BAD_PARAMETER = 3
};

/* A field that is zero takes the back end's default. */
typedef struct {
    double tolerance; /* what the back end aims for */
    int32_t max_iterations;
} ew_settings;

/* Residuals are relative, and are computed from the answer, not taken from the back end. */
typedef struct {
    double objective;
    double primal_residual;
    double dual_residual;
    double gap;
    int32_t iterations;
    int32_t bad_parameter; /* the index of one that is not finite or breaks its declared sign, else -1 */
} ew_info;

EW_API int32_t ew_abi(void);
EW_API size_t ew_parameter_count(void);
EW_API size_t ew_answer_count(void);
EW_API size_t ew_workspace_bytes(void);

/* Returns an `ew_status`. `answer` receives the variables, then the constraints' duals.
 *
 * `workspace` is scratch, aligned for a double and best to 64 bytes. It needs no initialising and carries
 * nothing from one call to the next. `start` is an earlier answer to begin from, and may be `answer` itself.
 * `start` and `settings` may be NULL. */
EW_API int32_t ew_solve(void *workspace, const double *parameters, const double *start,
                        const ew_settings *settings, double *answer, ew_info *info);

#endif
