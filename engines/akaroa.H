/* The interface of Akaroa2 programs, in C or C++, on top of mrip.h.
 * Parameter i is the output named "i". */
#ifndef MRIP_AKAROA_H
#define MRIP_AKAROA_H

#include "mrip.h"

typedef double real;

#ifdef __cplusplus
extern "C" {
#endif

MRIP_SHARED_ int mrip_akaroa_count_ = 0;
MRIP_SHARED_ mrip_output *mrip_akaroa_outputs_[MRIP_MAX_OUTPUTS] = {0};

#ifdef __cplusplus
}
#endif

static inline void AkDeclareParameters(int n) {
    if (n < 1 || n > MRIP_MAX_OUTPUTS) mrip_fail_("AkDeclareParameters takes 1 to 1000", "");
    for (int i = 0; i < n; i++) {
        char name[16];
        snprintf(name, sizeof name, "%d", i + 1);
        mrip_akaroa_outputs_[i] = mrip_open(name);
    }
    mrip_akaroa_count_ = n;
}

static inline void AkParamObservation(int i, real x) {
    if (!mrip_akaroa_count_) AkDeclareParameters(1);
    if (i < 1 || i > mrip_akaroa_count_) {
        fprintf(stderr, "akaroa.H: parameter %d is not among 1 to %d; see AkDeclareParameters\n", i,
                mrip_akaroa_count_);
        exit(1);
    }
    mrip_put(mrip_akaroa_outputs_[i - 1], x);
}

static inline void AkObservation(real x) { AkParamObservation(1, x); }

#ifdef __cplusplus
static inline void AkObservation(int i, real x) { AkParamObservation(i, x); }
#endif

/* mrip ends the program from outside, so within it the simulation is never over. */
static inline int AkSimulationOver(void) { return 0; }

static inline real AkRandomReal(void) { return mrip_uniform(); }

/* From 1 to 0x7fffffff. */
static inline unsigned long AkRandom(void) {
    unsigned long x;
    do x = (unsigned long)(mrip_bits() >> 33);
    while (!x);
    return x;
}

#endif
