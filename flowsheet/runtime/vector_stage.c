/* Stages on four copies at a time. */
#define FS_LANES 4
#include "stage.h"

void fs_run_vector_stage(const fs_stage *stage, double *work, double *scratch) { run_stage(stage, work, scratch); }
