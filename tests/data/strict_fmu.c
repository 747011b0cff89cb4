/* An FMU of FMI 2 and 3 that notes each call which the standard forbids, in the file $STRICT_FMU_LOG.

   dx/dt = gain u - x and y = x + level. Words in its token add the traits that tests/strict_fmu.py lists. */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { OK, DISCARD = 2, ERROR, FATAL };
enum { NEW = 1, INIT = 2, EVENT = 4, FLOW = 8, STEP = 16, DISCARDED = 32, BROKEN = 64, RUNNING = EVENT | FLOW | STEP };
enum { U, Y, X, RATE, GAIN, WEIGHTS };
typedef struct { int mode, trials; double t, accepted, u, x, level, next, gain, weights[2]; } State;
typedef struct { State s; int version, cosimulates; double promised; char traits[200]; } Fmu;
static int instances, is_fatal;

static int has(Fmu *f, const char *trait) { return strstr(f->traits, trait) != NULL; }

static int forbidden(const char *what) {
    FILE *log = fopen(getenv("STRICT_FMU_LOG"), "a");
    fprintf(log, "%s\n", what);
    fclose(log);
    return ERROR;
}
#define IN(modes) if (is_fatal || !(f->s.mode & (modes))) return forbidden(__func__)

static double rate(Fmu *f) {
    double cubic = has(f, "tiny") ? 1e18 * pow(f->s.x, 3) : 0;
    return f->s.gain * f->s.weights[0] * f->s.weights[1] * f->s.u - f->s.x - cubic;
}

static int mishap(Fmu *f) {
    if (f->s.u <= 5 && !has(f, "always")) return OK;
    if (has(f, "aborts")) abort();
    if (has(f, "exits")) exit(0);
    while (has(f, "hangs")) {}
    if (has(f, "fatal")) return is_fatal = FATAL;
    if (has(f, "errs") || (has(f, "bad-me") && !f->cosimulates)) return f->s.mode = BROKEN, ERROR;
    return OK;
}

static Fmu *make(const char *token, int version, int cosimulates) {
    Fmu *f = calloc(1, sizeof(Fmu));
    snprintf(f->traits, sizeof f->traits, "%s", token);
    if (is_fatal || (has(f, "once") && instances++)) forbidden("instantiate");
    f->s = (State){.mode = NEW, .next = has(f, "clock") ? 0.1 : INFINITY, .gain = 2, .weights = {1, 1}};
    f->version = version, f->cosimulates = cosimulates;
    return f;
}
Fmu *fmi2Instantiate(char *name, int type, char *token) { return make(token, 2, type); }
Fmu *fmi3InstantiateModelExchange(char *name, char *token) { return make(token, 3, 0); }
Fmu *fmi3InstantiateCoSimulation(char *name, char *token) { return make(token, 3, 1); }
void fmi2FreeInstance(Fmu *f) { if (is_fatal) forbidden(__func__); free(f); }
int fmi2SetupExperiment(Fmu *f) { IN(NEW); return OK; }
int fmi2EnterInitializationMode(Fmu *f) { IN(NEW); f->s.mode = INIT; return OK; }
int fmi2ExitInitializationMode(Fmu *f) { IN(INIT); f->s.mode = f->cosimulates ? STEP : EVENT; return OK; }

int fmi2GetReal(Fmu *f, unsigned *vr, size_t n, double *values) {
    IN(RUNNING);
    double all[] = {f->s.u, f->s.x + f->s.level, f->s.x, rate(f), f->s.gain};
    for (size_t i = 0; i < n; i++) values[i] = all[vr[i]];
    return OK;
}
int fmi2SetReal(Fmu *f, unsigned *vr, size_t n, double *values) {
    for (size_t i = 0; i < n; i++) {
        IN(vr[i] == U ? INIT | RUNNING | (f->version == 3) * NEW : NEW | INIT);
        if (vr[i] == WEIGHTS) f->s.weights[0] = *values++, f->s.weights[1] = *values++;
        else *(vr[i] == U ? &f->s.u : vr[i] == X ? &f->s.x : &f->s.gain) = *values++;
    }
    return OK;
}
int fmi2SetInteger(Fmu *f, unsigned *vr, size_t n, int *value) { IN(NEW | INIT); f->s.weights[0] = *value; return OK; }
int fmi2SetBoolean(Fmu *f, unsigned *vr, size_t n, int *value) { IN(NEW | INIT); f->s.weights[1] = *value ? -1 : 1; return OK; }
int fmi2SetString(Fmu *f, unsigned *vr, size_t n, char **value) { IN(NEW | INIT); f->s.level = strlen(*value); return OK; }
int fmi2GetDirectionalDerivative(Fmu *f) { IN(RUNNING); f->s.mode = BROKEN; return ERROR; }

int fmi2GetFMUstate(Fmu *f, State **state) {
    IN(RUNNING);
    *(*state = malloc(sizeof(State))) = f->s;
    if (has(f, "forgets")) f->s.x = (*state)->x = 0;
    return OK;
}
int fmi2SetFMUstate(Fmu *f, State *state) {
    if (state->t < f->promised) return forbidden("a state was set that is earlier than promised");
    f->s = *state;
    return OK;
}
int fmi2FreeFMUstate(Fmu *f, State **state) { free(*state); *state = NULL; return OK; }
int fmi2SerializedFMUstateSize(Fmu *f, State *state, size_t *size) { *size = sizeof(State); return OK; }
int fmi2SerializeFMUstate(Fmu *f, State *state, State *bytes) { *bytes = *state; return OK; }
int fmi2DeSerializeFMUstate(Fmu *f, State *bytes, size_t size, State **state) {
    *(*state = has(f, "bad-restore") ? NULL : malloc(sizeof(State))) = *bytes;
    return OK;
}

int fmi2DoStep(Fmu *f, double time, double step, bool promise) {
    IN(STEP);
    if (fabs(time - f->s.t) > 1e-9 || step <= 0) return forbidden("a step does not begin where the last one ended");
    int status = mishap(f), discards = has(f, "discards") && f->s.u > 5 && step > 0.013;
    if (status) return status;
    if (promise) f->promised = time;
    if (discards && f->version == 3) return DISCARD;
    if (discards) step = 0.012, f->s.mode = has(f, "goes-on") ? STEP : DISCARDED;
    f->s.x += rate(f) * (has(f, "own-step") ? 0.005 : -expm1(-step));
    f->s.t += step;
    return discards ? DISCARD : OK;
}
int fmi2GetRealStatus(Fmu *f, int kind, double *time) { *time = f->s.t; return OK; }
int fmi2GetBooleanStatus(Fmu *f, int kind, int *ends) { *ends = has(f, "quits"); return OK; }

int fmi2EnterEventMode(Fmu *f) { IN(FLOW); f->s.mode = EVENT; f->s.accepted = f->s.t; f->s.trials = 0; return OK; }
int fmi2EnterContinuousTimeMode(Fmu *f) { IN(EVENT); f->s.mode = FLOW; return OK; }
int fmi3UpdateDiscreteStates(Fmu *f, bool *again, bool *ends, bool *a, bool *b, bool *is_timed, double *next) {
    IN(EVENT);
    if (has(f, "latch") && f->s.x > 0.5) f->s.level = 1;
    if (f->s.t >= f->s.next) f->s.level++, f->s.next += 0.1;
    *is_timed = has(f, "clock"), *next = f->s.next;
    return OK;
}
int fmi2NewDiscreteStates(Fmu *f, struct { int flags[5]; double next; } *info) {
    return fmi3UpdateDiscreteStates(f, NULL, NULL, NULL, NULL, (bool *)&info->flags[4], &info->next);
}
int fmi2SetTime(Fmu *f, double time) {
    IN(FLOW);
    if (time > f->s.next) return forbidden("the time passed nextEventTime");
    if (time < f->s.accepted) return forbidden("the time went back over a completed step or an event");
    f->s.trials += time > f->s.t;
    if (f->s.trials > 12 && !has(f, "latch") && !has(f, "discards")) return forbidden("steps were not completed");
    f->s.t = time;
    return OK;
}
int fmi2CompletedIntegratorStep(Fmu *f, bool promise) {
    IN(FLOW);
    f->s.accepted = f->s.t, f->s.trials = 0;
    if (promise) f->promised = f->s.t;
    return OK;
}
static int evaluated(Fmu *f, const char *trait) {
    return has(f, trait) && f->s.u > 5 && f->s.t > f->s.accepted + 0.002 ? DISCARD : mishap(f);
}
int fmi2SetContinuousStates(Fmu *f, double *x) { IN(FLOW); f->s.x = *x; return OK; }
int fmi2GetContinuousStates(Fmu *f, double *x) { IN(RUNNING); *x = f->s.x; return OK; }
int fmi2GetDerivatives(Fmu *f, double *dx) { IN(RUNNING); *dx = rate(f); return evaluated(f, "discards"); }
int fmi2GetEventIndicators(Fmu *f, double *z) { IN(RUNNING); *z = f->s.x - 0.5; return evaluated(f, "unsure"); }
int fmi2GetNominalsOfContinuousStates(Fmu *f, double *nominal) {
    *nominal = has(f, "zero-nominal") ? 0 : has(f, "tiny") ? 1e-9 : 1;
    return OK;
}
