/* One instance of an exported plant, in terms that no version of FMI has a part in.

All that an instance changes lies in one block of memory, so instances share nothing, and a copy of the block is a saved
state. Times are in seconds at this interface and in days behind it. */
#pragma once
#include <stddef.h>

#include "exported.h"

#if defined(_WIN32)
#define FMI_EXPORT __declspec(dllexport)
#else
#define FMI_EXPORT __attribute__((visibility("default")))
#endif

#define SECONDS_PER_DAY 86400.0

/* Both versions of FMI number them so. */
enum fmu_status { FMU_OK = 0, FMU_WARNING = 1, FMU_ERROR = 3 };
enum fmu_phase { FMU_STARTING, FMU_RUNNING, FMU_ENDED };

typedef struct fmu_instance {
    fs_exported *plant; /* The start of the block. */
    void *memory;
    char *name;
    void *environment;
    void (*logger)(void); /* The importer's, whose type depends on the version. */
} fmu_instance;

/* The block as it was exported. All beyond the image is zero. A link gives the word that points and its target's byte. */
extern const char fmu_token[];
extern const size_t fmu_block_bytes, fmu_image_words, fmu_link_count;
extern const unsigned long long fmu_image[], fmu_links[][2];
void fmu_link_functions(void **block);

/* Hand a message to the importer. Each version of FMI defines this. */
void fmu_tell(const fmu_instance *instance, int status, const char *message);

/* Format a message, hand it on, and return the status. */
int fmu_report(const fmu_instance *instance, int status, const char *format, ...);

fmu_instance *fmu_create(const char *name, const char *token, void (*logger)(void), void *environment);
void fmu_destroy(fmu_instance *instance);
int fmu_reset(fmu_instance *instance);
int fmu_set_up(fmu_instance *instance, double tolerance, double start);
int fmu_begin(fmu_instance *instance);
int fmu_step(fmu_instance *instance, double from, double length);
int fmu_end(fmu_instance *instance);

/* The value reference 0 is the time. Then come the elements of p, and then the outputs. */
int fmu_get(fmu_instance *instance, const unsigned *references, size_t count, double *values);
int fmu_set(fmu_instance *instance, const unsigned *references, size_t count, const double *values);

int fmu_save(fmu_instance *instance, void **state);
int fmu_restore(fmu_instance *instance, const void *state);
int fmu_discard(void **state);

/* pieces.c: give the run its inputs from its present time to `end`, or to an earlier sample or flip. */
int fmu_open_piece(fmu_instance *instance, double end);

/* findings.c: report what a call of fs_advance has met, and return an fmu_status. */
int fmu_review(fmu_instance *instance, int status);

/* Return where p begins among the arguments of a program. */
FS_INLINE int fmu_first_parameter(const fs_exported *plant) { return 1 + plant->run->states + plant->run->algebraics; }

FS_INLINE const char *fmu_parameter_name(const fs_exported *plant, int slot) {
    return plant->texts + plant->parameter_names[slot];
}

/* A function of the standard that this FMU has no use for, and one for a type of which it has no variable. */
#define FMI_UNSUPPORTED(function) \
    FMI_EXPORT int function(fmu_instance *instance) { \
        return fmu_report(instance, FMU_ERROR, "This FMU does not support " #function "."); \
    }
#define FMI_NO_VARIABLES(function) \
    FMI_EXPORT int function(fmu_instance *instance, const unsigned *references, size_t count) { \
        return count ? fmu_report(instance, FMU_ERROR, #function ": all variables of this FMU are real.") : FMU_OK; \
    }
