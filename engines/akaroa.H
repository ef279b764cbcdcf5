// The interface of Akaroa2 programs, on top of mrip.h. Parameter i is the output named "i".
#ifndef MRIP_AKAROA_H
#define MRIP_AKAROA_H

#include "mrip.h"

typedef double real;

namespace mrip_akaroa {

struct Parameters {
    int count;
    mrip_output *outputs[MRIP_MAX_OUTPUTS];
};

// A static inside an inline function is one object in all source files.
inline Parameters &parameters() {
    static Parameters all;
    return all;
}

}  // namespace mrip_akaroa

inline void AkDeclareParameters(int n) {
    if (n < 1 || n > MRIP_MAX_OUTPUTS) mrip_fail_("AkDeclareParameters takes 1 to 1000", "");
    for (int i = 0; i < n; i++) {
        char name[16];
        snprintf(name, sizeof name, "%d", i + 1);
        mrip_akaroa::parameters().outputs[i] = mrip_open(name);
    }
    mrip_akaroa::parameters().count = n;
}

inline void AkParamObservation(int i, real x) {
    mrip_akaroa::Parameters &all = mrip_akaroa::parameters();
    if (!all.count) AkDeclareParameters(1);
    if (i < 1 || i > all.count) {
        fprintf(stderr, "akaroa.H: parameter %d is not among 1 to %d; see AkDeclareParameters\n", i, all.count);
        exit(1);
    }
    mrip_put(all.outputs[i - 1], x);
}

inline void AkObservation(int i, real x) { AkParamObservation(i, x); }
inline void AkObservation(real x) { AkParamObservation(1, x); }

// mrip ends the program from outside, so within it the simulation is never over.
inline int AkSimulationOver() { return 0; }

inline real AkRandomReal() { return mrip_uniform(); }

// From 1 to 0x7fffffff.
inline unsigned long AkRandom() {
    unsigned long x;
    do x = (unsigned long)(mrip_bits() >> 33);
    while (!x);
    return x;
}

#endif
