/* The functions of FMI 3.0. The standard asks for all of them, though only those for co-simulation do anything. */
#include <stdbool.h>

#include "instance.h"

typedef void (*logger)(void *environment, int status, const char *category, const char *message);

void fmu_tell(const fmu_instance *instance, int status, const char *message) {
    const char *category = status == FMU_ERROR ? "logStatusError" : "logStatusWarning";
    ((logger)instance->logger)(instance->environment, status, category, message);
}

FMI_EXPORT const char *fmi3GetVersion(void) { return "3.0"; }
FMI_EXPORT int fmi3SetDebugLogging(fmu_instance *instance) { return FMU_OK; }
FMI_EXPORT fmu_instance *fmi3InstantiateModelExchange(void) { return NULL; }
FMI_EXPORT fmu_instance *fmi3InstantiateScheduledExecution(void) { return NULL; }

FMI_EXPORT fmu_instance *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources,
                                                     bool visible, bool logs, bool uses_event_mode,
                                                     bool allows_early_return, const unsigned *intermediates,
                                                     size_t intermediate_count, void *environment, void (*log)(void),
                                                     void *update) {
    return fmu_create(name, token, log, environment);
}

FMI_EXPORT int fmi3EnterInitializationMode(fmu_instance *instance, bool has_tolerance, double tolerance, double start,
                                           bool has_stop, double stop) {
    return fmu_set_up(instance, has_tolerance ? tolerance : 0, start);
}

FMI_EXPORT int fmi3ExitInitializationMode(fmu_instance *instance) { return fmu_begin(instance); }
FMI_EXPORT int fmi3Terminate(fmu_instance *instance) { return fmu_end(instance); }
FMI_EXPORT int fmi3Reset(fmu_instance *instance) { return fmu_reset(instance); }
FMI_EXPORT void fmi3FreeInstance(fmu_instance *instance) { fmu_destroy(instance); }

FMI_EXPORT int fmi3DoStep(fmu_instance *instance, double from, double length, bool is_final, bool *has_event,
                          bool *terminates, bool *returns_early, double *reached) {
    const int status = fmu_step(instance, from, length);
    *has_event = *terminates = *returns_early = false;
    *reached = status ? instance->plant->run->t * SECONDS_PER_DAY : from + length;
    return status;
}

static int check_counts(const fmu_instance *instance, size_t count, size_t value_count) {
    return count == value_count ? FMU_OK : fmu_report(instance, FMU_ERROR, "Each variable of this FMU has one value.");
}

FMI_EXPORT int fmi3GetFloat64(fmu_instance *instance, const unsigned *references, size_t count, double *values,
                              size_t value_count) {
    return check_counts(instance, count, value_count) ? FMU_ERROR : fmu_get(instance, references, count, values);
}

FMI_EXPORT int fmi3SetFloat64(fmu_instance *instance, const unsigned *references, size_t count, const double *values,
                              size_t value_count) {
    return check_counts(instance, count, value_count) ? FMU_ERROR : fmu_set(instance, references, count, values);
}

FMI_EXPORT int fmi3GetFMUState(fmu_instance *instance, void **state) { return fmu_save(instance, state); }
FMI_EXPORT int fmi3SetFMUState(fmu_instance *instance, void *state) { return fmu_restore(instance, state); }
FMI_EXPORT int fmi3FreeFMUState(fmu_instance *instance, void **state) { return fmu_discard(state); }

#define NO_VARIABLES(type) FMI_NO_VARIABLES(fmi3Get##type) FMI_NO_VARIABLES(fmi3Set##type)
NO_VARIABLES(Float32)
NO_VARIABLES(Int8)
NO_VARIABLES(UInt8)
NO_VARIABLES(Int16)
NO_VARIABLES(UInt16)
NO_VARIABLES(Int32)
NO_VARIABLES(UInt32)
NO_VARIABLES(Int64)
NO_VARIABLES(UInt64)
NO_VARIABLES(Boolean)
NO_VARIABLES(String)
NO_VARIABLES(Binary)
NO_VARIABLES(Clock)

FMI_UNSUPPORTED(fmi3EnterEventMode)
FMI_UNSUPPORTED(fmi3GetNumberOfVariableDependencies)
FMI_UNSUPPORTED(fmi3GetVariableDependencies)
FMI_UNSUPPORTED(fmi3SerializedFMUStateSize)
FMI_UNSUPPORTED(fmi3SerializeFMUState)
FMI_UNSUPPORTED(fmi3DeserializeFMUState)
FMI_UNSUPPORTED(fmi3GetDirectionalDerivative)
FMI_UNSUPPORTED(fmi3GetAdjointDerivative)
FMI_UNSUPPORTED(fmi3EnterConfigurationMode)
FMI_UNSUPPORTED(fmi3ExitConfigurationMode)
FMI_UNSUPPORTED(fmi3GetIntervalDecimal)
FMI_UNSUPPORTED(fmi3GetIntervalFraction)
FMI_UNSUPPORTED(fmi3GetShiftDecimal)
FMI_UNSUPPORTED(fmi3GetShiftFraction)
FMI_UNSUPPORTED(fmi3SetIntervalDecimal)
FMI_UNSUPPORTED(fmi3SetIntervalFraction)
FMI_UNSUPPORTED(fmi3SetShiftDecimal)
FMI_UNSUPPORTED(fmi3SetShiftFraction)
FMI_UNSUPPORTED(fmi3EvaluateDiscreteStates)
FMI_UNSUPPORTED(fmi3UpdateDiscreteStates)
FMI_UNSUPPORTED(fmi3EnterContinuousTimeMode)
FMI_UNSUPPORTED(fmi3CompletedIntegratorStep)
FMI_UNSUPPORTED(fmi3SetTime)
FMI_UNSUPPORTED(fmi3SetContinuousStates)
FMI_UNSUPPORTED(fmi3GetContinuousStateDerivatives)
FMI_UNSUPPORTED(fmi3GetEventIndicators)
FMI_UNSUPPORTED(fmi3GetContinuousStates)
FMI_UNSUPPORTED(fmi3GetNominalsOfContinuousStates)
FMI_UNSUPPORTED(fmi3GetNumberOfEventIndicators)
FMI_UNSUPPORTED(fmi3GetNumberOfContinuousStates)
FMI_UNSUPPORTED(fmi3EnterStepMode)
FMI_UNSUPPORTED(fmi3GetOutputDerivatives)
FMI_UNSUPPORTED(fmi3ActivateModelPartition)
