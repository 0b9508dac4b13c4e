/* Stages on one copy at a time. */
#define FS_LANES 1
#include "stage.h"

void fs_run_scalar_stage(const fs_stage *stage, double *work, double *scratch) { run_stage(stage, work, scratch); }
