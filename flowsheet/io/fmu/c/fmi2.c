/* The functions of FMI 2.0 for co-simulation. */
#include "instance.h"

#define CO_SIMULATION 1
#define LAST_SUCCESSFUL_TIME 2
#define DISCARD 2

typedef void (*logger)(void *environment, const char *name, int status, const char *category, const char *format, ...);

typedef struct callbacks {
    void (*logger)(void);
    void *allocate;
    void *release;
    void *step_finished;
    void *environment;
} callbacks;

/* The importer takes the message as a format, in which # would begin the reference to a variable. */
void fmu_tell(const fmu_instance *instance, int status, const char *message) {
    char escaped[4096];
    size_t length = 0;
    for (; *message && length + 2 < sizeof escaped; message++) {
        if (*message == '%' || *message == '#') escaped[length++] = *message;
        escaped[length++] = *message;
    }
    escaped[length] = 0;
    const char *category = status == FMU_ERROR ? "logStatusError" : "logStatusWarning";
    ((logger)instance->logger)(instance->environment, instance->name, status, category, escaped);
}

FMI_EXPORT const char *fmi2GetTypesPlatform(void) { return "default"; }
FMI_EXPORT const char *fmi2GetVersion(void) { return "2.0"; }
FMI_EXPORT int fmi2SetDebugLogging(fmu_instance *instance) { return FMU_OK; }

FMI_EXPORT fmu_instance *fmi2Instantiate(const char *name, int type, const char *token, const char *resources,
                                         const callbacks *functions, int visible, int logs) {
    if (type != CO_SIMULATION || !functions) return NULL;
    return fmu_create(name, token, functions->logger, functions->environment);
}

FMI_EXPORT int fmi2SetupExperiment(fmu_instance *instance, int has_tolerance, double tolerance, double start,
                                   int has_stop, double stop) {
    return fmu_set_up(instance, has_tolerance ? tolerance : 0, start);
}

FMI_EXPORT int fmi2EnterInitializationMode(fmu_instance *instance) { return FMU_OK; }
FMI_EXPORT int fmi2ExitInitializationMode(fmu_instance *instance) { return fmu_begin(instance); }
FMI_EXPORT int fmi2Terminate(fmu_instance *instance) { return fmu_end(instance); }
FMI_EXPORT int fmi2Reset(fmu_instance *instance) { return fmu_reset(instance); }
FMI_EXPORT void fmi2FreeInstance(fmu_instance *instance) { fmu_destroy(instance); }

FMI_EXPORT int fmi2DoStep(fmu_instance *instance, double from, double length, int is_final) {
    return fmu_step(instance, from, length);
}

FMI_EXPORT int fmi2GetReal(fmu_instance *instance, const unsigned *references, size_t count, double *values) {
    return fmu_get(instance, references, count, values);
}

FMI_EXPORT int fmi2SetReal(fmu_instance *instance, const unsigned *references, size_t count, const double *values) {
    return fmu_set(instance, references, count, values);
}

FMI_EXPORT int fmi2GetFMUstate(fmu_instance *instance, void **state) { return fmu_save(instance, state); }
FMI_EXPORT int fmi2SetFMUstate(fmu_instance *instance, void *state) { return fmu_restore(instance, state); }
FMI_EXPORT int fmi2FreeFMUstate(fmu_instance *instance, void **state) { return fmu_discard(state); }

FMI_EXPORT int fmi2GetRealStatus(fmu_instance *instance, int kind, double *value) {
    const unsigned time = 0;
    return kind == LAST_SUCCESSFUL_TIME ? fmu_get(instance, &time, 1, value) : DISCARD;
}

/* The standard asks for this answer where a status is not available. */
FMI_EXPORT int fmi2GetStatus(fmu_instance *instance) { return DISCARD; }
FMI_EXPORT int fmi2GetIntegerStatus(fmu_instance *instance) { return DISCARD; }
FMI_EXPORT int fmi2GetBooleanStatus(fmu_instance *instance) { return DISCARD; }
FMI_EXPORT int fmi2GetStringStatus(fmu_instance *instance) { return DISCARD; }

#define NO_VARIABLES(type) FMI_NO_VARIABLES(fmi2Get##type) FMI_NO_VARIABLES(fmi2Set##type)
NO_VARIABLES(Integer)
NO_VARIABLES(Boolean)
NO_VARIABLES(String)

FMI_UNSUPPORTED(fmi2SerializedFMUstateSize)
FMI_UNSUPPORTED(fmi2SerializeFMUstate)
FMI_UNSUPPORTED(fmi2DeSerializeFMUstate)
FMI_UNSUPPORTED(fmi2GetDirectionalDerivative)
FMI_UNSUPPORTED(fmi2SetRealInputDerivatives)
FMI_UNSUPPORTED(fmi2GetRealOutputDerivatives)
FMI_UNSUPPORTED(fmi2CancelStep)
