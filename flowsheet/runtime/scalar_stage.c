/* Stages on one copy at a time, with the C library's functions. */
#define FS_LANES 1
#include "lanes.h"
#include "libm.h"

#define UNARY(name) static double call_##name(double a, double b) { return name(a); }
#define BINARY(name) static double call_##name(double a, double b) { return name(a, b); }
UNARY(exp) UNARY(log) UNARY(sin) UNARY(cos) UNARY(tan) UNARY(asin) UNARY(acos) UNARY(atan) UNARY(tanh) UNARY(expm1)
UNARY(log1p) UNARY(sinh) UNARY(cosh) UNARY(asinh) UNARY(acosh) UNARY(atanh) UNARY(erf)
BINARY(pow) BINARY(atan2) BINARY(fmod) BINARY(remainder)

#define ENTRY(name) call_##name,
static const fs_call calls[] = {FS_CALLS(ENTRY)};

#include "stage.h"

void fs_run_scalar_stage(const fs_stage *stage, double *work, double *scratch) { run_stage(stage, work, scratch); }
