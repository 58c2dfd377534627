/* A co-simulation unit for FMI 2.0 or 3.0, around a model that kersur has exported.
 *
 * Before this text stand FMI_VERSION, GUID, the numbers of INPUTS, PARAMETERS and OUTPUTS, the
 * `starts` of the first two, and the model. A dynamic one also has IS_DYNAMIC.
 *
 * Value reference 0 is the time. The inputs, the parameters and the outputs follow in turn. The
 * types of the standard are spelled out, so that no header of it is needed. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif
#define JOINED(a, b, c) a##b##c
#define NAMED(a, b, c) JOINED(a, b, c)
#if defined(FMI2_FUNCTION_PREFIX) && FMI_VERSION == 2
#define FMI(name) NAMED(FMI2_FUNCTION_PREFIX, fmi2, name)
#elif defined(FMI3_FUNCTION_PREFIX) && FMI_VERSION == 3
#define FMI(name) NAMED(FMI3_FUNCTION_PREFIX, fmi3, name)
#else
#define FMI(name) NAMED(fmi, FMI_VERSION, name)
#endif

enum { OK = 0, WARNING = 1, FAILED = 3, GIVEN = INPUTS + PARAMETERS };
#if FMI_VERSION == 2
typedef int boolean;
typedef void (*logger)(void *, const char *, int, const char *, const char *, ...);
typedef struct { logger log; void *unused[3], *environment; } callbacks;
#else
typedef _Bool boolean;
typedef void (*logger)(void *, int, const char *, const char *);
#endif

/* Everything that a saved state holds. */
typedef struct {
    double start, time, given[GIVEN + 1], outputs[OUTPUTS];
    int is_started, is_current, has_warned;
#ifdef IS_DYNAMIC
    /* The steps that are done, the share of the next that has passed, and its inputs' mean so far. */
    double state[model_STATES], steps, share, mean[GIVEN + 1];
#endif
} values;

typedef struct {
    values now;
    logger log;
    void *environment;
    char name[128];
} unit;

static int reported(const unit *u, int status, const char *message)
{
    const char *category = status == WARNING ? "logStatusWarning" : "logStatusError";
#if FMI_VERSION == 2
    if (u && u->log) u->log(u->environment, u->name, status, category, message);
#else
    if (u && u->log) u->log(u->environment, status, category, message);
#endif
    return status;
}

EXPORT int FMI(Reset)(unit *u)
{
    memset(&u->now, 0, sizeof u->now);
    memcpy(u->now.given, starts, sizeof starts);
    return OK;
}

static unit *instantiated(const char *name, const char *guid, logger log, void *environment)
{
    unit *u = calloc(1, sizeof(unit));
    if (!u) return NULL;
    u->log = log, u->environment = environment;
    strncpy(u->name, name ? name : "", sizeof u->name - 1);
    FMI(Reset)(u);
    if (guid && strcmp(guid, GUID) == 0) return u;
    reported(u, FAILED, "The model description belongs to another unit.");
    free(u);
    return NULL;
}

static void update_outputs(values *v)
{
    if (v->is_current) return;
#ifdef IS_DYNAMIC
    double state[model_STATES];
    if (!v->is_started) model_init(v->state, v->given);
    memcpy(state, v->state, sizeof state);
    model_step(state, v->given, v->outputs);
#else
    model_evaluate(v->given, v->outputs, NULL);
#endif
    v->is_current = 1;
}

static int get(unit *u, const unsigned *references, size_t count, double *results)
{
    update_outputs(&u->now);
    for (size_t i = 0; i < count; i++) {
        const unsigned k = references[i];
        if (k > GIVEN + OUTPUTS) return reported(u, FAILED, "There is no such variable.");
        results[i] = !k ? u->now.time : k <= GIVEN ? u->now.given[k - 1] : u->now.outputs[k - 1 - GIVEN];
    }
    return OK;
}

static int set(unit *u, const unsigned *references, size_t count, const double *numbers)
{
    for (size_t i = 0; i < count; i++) {
        if (!references[i] || references[i] > GIVEN)
            return reported(u, FAILED, "Only inputs and parameters can be set.");
        if (!isfinite(numbers[i])) return reported(u, FAILED, "An input is NaN or infinite.");
        u->now.given[references[i] - 1] = numbers[i], u->now.is_current = 0;
    }
    return OK;
}

/* A step of the model is taken once its time has passed, with the mean of the inputs over it. */
static int advance(unit *u, double time, double length)
{
    values *v = &u->now;
    if (!(length >= 0 && isfinite(time + length)))
        return reported(u, FAILED, "A communication step must be finite, and not negative.");
    v->time = time + length;
#ifdef IS_DYNAMIC
    const double slack = 1e-6; /* for the rounding of times */
    for (double due; (due = (v->time - v->start) / model_DT - v->steps) > v->share;) {
        const double share = due > 1 - slack ? 1 : due;
        for (int j = 0; j < GIVEN; j++)
            v->mean[j] += (v->given[j] - v->mean[j]) * (1 - v->share / share);
        if (due < slack || (v->share = share) < 1) break;
        model_step(v->state, v->mean, v->outputs);
        v->steps++, v->share = 0, v->is_current = 0;
    }
#endif
    for (int j = 0; j < GIVEN && !v->has_warned; j++)
        if (v->given[j] < lowest[j] || v->given[j] > highest[j]) {
            v->has_warned = 1;
            reported(u, WARNING, "An input is well outside the range that the model was trained on.");
        }
    return OK;
}

EXPORT int FMI(ExitInitializationMode)(unit *u)
{
    update_outputs(&u->now);
    u->now.is_started = 1;
    return OK;
}

EXPORT int FMI(Terminate)(unit *u) { return u ? OK : FAILED; }
EXPORT void FMI(FreeInstance)(unit *u) { free(u); }

EXPORT int FMI(SetDebugLogging)(unit *u, boolean is_on, size_t count, const char *const *categories)
{
    (void)is_on, (void)count, (void)categories;
    return u ? OK : FAILED;
}

static int get_state(unit *u, values **saved)
{
    if (!*saved && !(*saved = malloc(sizeof(values)))) return reported(u, FAILED, "Out of memory.");
    **saved = u->now;
    return OK;
}

static int free_state(values **saved)
{
    if (saved) free(*saved), *saved = NULL;
    return OK;
}

/* All variables are real, so the functions for other types succeed only for none. */
#define NO_VARIABLES(name)                                                      \
    EXPORT int FMI(name)(unit *u, const unsigned *references, size_t count)     \
    {                                                                           \
        (void)references;                                                       \
        return count ? reported(u, FAILED, "There is no such variable.") : OK;  \
    }
#define UNUSED_TYPE(type) NO_VARIABLES(Get##type) NO_VARIABLES(Set##type)
#define UNSUPPORTED(name) \
    EXPORT int FMI(name)(unit *u) { return reported(u, FAILED, #name " is not supported."); }

UNUSED_TYPE(Boolean) UNUSED_TYPE(String) UNSUPPORTED(GetDirectionalDerivative)

#if FMI_VERSION == 2

EXPORT const char *FMI(GetVersion)(void) { return "2.0"; }
EXPORT const char *FMI(GetTypesPlatform)(void) { return "default"; }

EXPORT unit *FMI(Instantiate)(const char *name, int type, const char *guid, const char *resources,
                              const callbacks *functions, boolean is_visible, boolean logs)
{
    (void)resources, (void)is_visible, (void)logs;
    if (type != 1 || !functions) return NULL;
    return instantiated(name, guid, functions->log, functions->environment);
}

EXPORT int FMI(SetupExperiment)(unit *u, boolean has_tolerance, double tolerance, double start,
                                boolean has_stop, double stop)
{
    (void)has_tolerance, (void)tolerance, (void)has_stop, (void)stop;
    u->now.start = u->now.time = start;
    return OK;
}

EXPORT int FMI(EnterInitializationMode)(unit *u) { return u ? OK : FAILED; }
EXPORT int FMI(GetReal)(unit *u, const unsigned *k, size_t n, double *x) { return get(u, k, n, x); }
EXPORT int FMI(SetReal)(unit *u, const unsigned *k, size_t n, const double *x) { return set(u, k, n, x); }
EXPORT int FMI(GetFMUstate)(unit *u, values **saved) { return get_state(u, saved); }
EXPORT int FMI(SetFMUstate)(unit *u, const values *saved) { return u->now = *saved, OK; }
EXPORT int FMI(FreeFMUstate)(unit *u, values **saved) { return u ? free_state(saved) : FAILED; }

EXPORT int FMI(DoStep)(unit *u, double time, double length, boolean is_final)
{
    (void)is_final;
    return advance(u, time, length);
}

UNUSED_TYPE(Integer)
UNSUPPORTED(SerializedFMUstateSize) UNSUPPORTED(SerializeFMUstate) UNSUPPORTED(DeSerializeFMUstate)
UNSUPPORTED(SetRealInputDerivatives) UNSUPPORTED(GetRealOutputDerivatives) UNSUPPORTED(CancelStep)
UNSUPPORTED(GetStatus) UNSUPPORTED(GetRealStatus) UNSUPPORTED(GetIntegerStatus)
UNSUPPORTED(GetBooleanStatus) UNSUPPORTED(GetStringStatus)

#else

EXPORT const char *FMI(GetVersion)(void) { return "3.0"; }
EXPORT unit *FMI(InstantiateModelExchange)(void) { return NULL; }
EXPORT unit *FMI(InstantiateScheduledExecution)(void) { return NULL; }

EXPORT unit *FMI(InstantiateCoSimulation)(const char *name, const char *token, const char *resources,
                                          boolean is_visible, boolean logs, boolean uses_events,
                                          boolean may_return_early, const unsigned *references,
                                          size_t count, void *environment, logger log, void *update)
{
    (void)resources, (void)is_visible, (void)logs, (void)uses_events, (void)may_return_early;
    (void)references, (void)count, (void)update;
    return instantiated(name, token, log, environment);
}

EXPORT int FMI(EnterInitializationMode)(unit *u, boolean has_tolerance, double tolerance,
                                        double start, boolean has_stop, double stop)
{
    (void)has_tolerance, (void)tolerance, (void)has_stop, (void)stop;
    u->now.start = u->now.time = start;
    return OK;
}

EXPORT int FMI(GetFloat64)(unit *u, const unsigned *k, size_t n, double *x, size_t size)
{
    return size == n ? get(u, k, n, x) : reported(u, FAILED, "Each variable is one number.");
}

EXPORT int FMI(SetFloat64)(unit *u, const unsigned *k, size_t n, const double *x, size_t size)
{
    return size == n ? set(u, k, n, x) : reported(u, FAILED, "Each variable is one number.");
}

EXPORT int FMI(GetFMUState)(unit *u, values **saved) { return get_state(u, saved); }
EXPORT int FMI(SetFMUState)(unit *u, const values *saved) { return u->now = *saved, OK; }
EXPORT int FMI(FreeFMUState)(unit *u, values **saved) { return u ? free_state(saved) : FAILED; }

EXPORT int FMI(DoStep)(unit *u, double time, double length, boolean is_final, boolean *has_event,
                       boolean *must_end, boolean *is_early, double *reached)
{
    (void)is_final;
    *has_event = *must_end = *is_early = 0, *reached = time + length;
    return advance(u, time, length);
}

UNUSED_TYPE(Float32) UNUSED_TYPE(Int8) UNUSED_TYPE(UInt8) UNUSED_TYPE(Int16) UNUSED_TYPE(UInt16)
UNUSED_TYPE(Int32) UNUSED_TYPE(UInt32) UNUSED_TYPE(Int64) UNUSED_TYPE(UInt64) UNUSED_TYPE(Binary)
UNUSED_TYPE(Clock)
UNSUPPORTED(SerializedFMUStateSize) UNSUPPORTED(SerializeFMUState) UNSUPPORTED(DeserializeFMUState)
UNSUPPORTED(GetNumberOfVariableDependencies) UNSUPPORTED(GetVariableDependencies)
UNSUPPORTED(GetAdjointDerivative) UNSUPPORTED(GetOutputDerivatives) UNSUPPORTED(EnterEventMode)
UNSUPPORTED(EnterConfigurationMode) UNSUPPORTED(ExitConfigurationMode) UNSUPPORTED(EnterStepMode)
UNSUPPORTED(GetIntervalDecimal) UNSUPPORTED(GetIntervalFraction) UNSUPPORTED(GetShiftDecimal)
UNSUPPORTED(GetShiftFraction) UNSUPPORTED(SetIntervalDecimal) UNSUPPORTED(SetIntervalFraction)
UNSUPPORTED(SetShiftDecimal) UNSUPPORTED(SetShiftFraction) UNSUPPORTED(EvaluateDiscreteStates)
UNSUPPORTED(UpdateDiscreteStates) UNSUPPORTED(EnterContinuousTimeMode) UNSUPPORTED(SetTime)
UNSUPPORTED(CompletedIntegratorStep) UNSUPPORTED(SetContinuousStates) UNSUPPORTED(GetEventIndicators)
UNSUPPORTED(GetContinuousStateDerivatives) UNSUPPORTED(GetContinuousStates)
UNSUPPORTED(GetNominalsOfContinuousStates) UNSUPPORTED(GetNumberOfEventIndicators)
UNSUPPORTED(GetNumberOfContinuousStates) UNSUPPORTED(ActivateModelPartition)

#endif
